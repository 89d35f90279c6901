description: >-
  Figure 1 of Iglesias et al. on the whole of Back, under their weighted nuclear norm, from the
  least-norm fit. `nrsfm plot` shows each result's convergence.
inputs:
  - {path: nonrigid_real/back.mat, name: back}
methods:
  - name: weighted
    config:
      problem: {type: pose, normalization: frobenius}
      stages:
        - regularizer: {type: weighted-nuclear, weight: 2.25e-3, free: 4}
          solver: {type: admm}
    grid:
      problem.eta: [0.05, 0.95]
      stages.0.solver:
        - {type: admm, acceleration: 0, iterations: 8000}
        - {type: apg, iterations: 8000}
        - {type: irnn, iterations: 8000}
        - {type: bilinear-lm, start: least-norm, rank: 10, grow: false, tolerance: 1.0e-6}
