description: Iglesias's weighted nuclear norm, by ADMM and then bilinear Levenberg-Marquardt.
problem: {type: completion}
stages:
  # Held-out entries choose one weight for both stages, unless one is given.
  - regularizer: {type: weighted-nuclear, weights: linear}
    solver: {type: admm, tolerance: 1.0e-3}
  - regularizer: {type: weighted-nuclear, weights: linear}
    solver: {type: bilinear-lm, tolerance: 1.0e-6}
