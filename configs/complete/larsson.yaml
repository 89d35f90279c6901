description: Larsson's convex relaxation on blocks as published, stitched with no refinement.
problem: {type: completion}
stages:
  # The rank comes from --rank, or else from held-out entries; it sets each block's mu.
  - regularizer: {type: rank}
    solver: {type: blocks, mu_share: 0.99, rounds: 1, stitching: join, passes: 0, coverage: 0.99}
