description: Our variant of larsson, with least-squares passes; for banded data such as tracks.
problem: {type: completion}
stages:
  # The rank comes from --rank, or else from held-out entries; it sets each block's mu.
  - regularizer: {type: rank}
    solver: {type: blocks}
