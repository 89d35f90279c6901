description: Our variant of iglesias-wnn, for a shape of up to ten modes, affine or pinhole.
problem: {type: pose-reshaped, eta: 0.01}
stages:
  # ADMM hands over as soon as its first, large steps are done.
  - regularizer: {type: weighted-nuclear, weights: linear, weight: 1.0e-3}
    solver: {type: admm, tolerance: 0.2}
  - regularizer: {type: weighted-nuclear, weights: linear, weight: 1.0e-3}
    solver: {type: bilinear-lm, tolerance: 1.0e-4, rank: 10}
