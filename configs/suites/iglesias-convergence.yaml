description: >-
  Figure 1 of Iglesias et al. under the nuclear norm, with the weight that they give for Back.
  Compare the solvers with `nrsfm plot` on the results' convergence.
inputs:
  - {path: rigid/door.mat, name: door}
  - {path: nonrigid_real/back.mat, name: back}
methods:
  - name: nuclear
    config:
      problem: {type: pose, normalization: frobenius}
      stages:
        - regularizer: {type: nuclear, weight: 7.5e-4}
          solver: {type: admm, iterations: 200}
    grid:
      problem.eta: [0.05, 0.95]
      stages.0.solver.type: [admm, apg, irnn, bilinear-lm]
