description: Our variant of garg-kernel, for rows that lie near a curved manifold, in any units.
problem: {type: completion, normalization: columns, centre: true}
stages:
  - regularizer: {type: kernel, weight: 0.02, width: median, width_factor: 1.5}
    solver: {type: lbfgs, tolerance: 1.0e-4}
