description: Garg's kernel regularizer, for rows that lie near a curved manifold.
problem: {type: completion, normalization: columns, centre: true}
stages:
  - regularizer: {type: kernel, weight: 0.02, width: median, width_factor: 1.5}
    solver: {type: lbfgs, tolerance: 1.0e-4}
