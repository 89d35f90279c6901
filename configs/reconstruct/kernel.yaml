description: Garg's kernel regularizer, a non-linear low-rank prior on the shapes, started from tnh.
problem: {type: orthographic, refine_cameras: true}
stages:
  - regularizer: {type: nuclear, weight: 0.02}
    solver: {type: admm, tolerance: 1.0e-3}
  - regularizer: {type: kernel, weight: 0.02, width: median, width_factor: 1.4}
    solver: {type: lbfgs}
