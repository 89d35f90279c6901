description: Our variant of Kumar's revised bmm, with weights of one over the singular values.
problem: {type: orthographic, normalization: noise}
stages:
  - regularizer: {type: nuclear, weight: 0.02}
    solver: {type: admm, tolerance: 1.0e-3}
  - regularizer: {type: weighted-nuclear, weight: 0.1, weights: inverse, epsilon: 1.0}
    solver: {type: admm, tolerance: 5.0e-3}
  - solver: {type: truncate}
