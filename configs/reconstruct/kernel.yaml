description: Our variant of garg-kernel, a non-linear low-rank prior on the shapes, for any length.
problem: {type: orthographic, normalization: noise, refine_cameras: true}
stages:
  # As the cameras move, a lighter first singular value keeps the mean shape from flattening. A
  # free one, or a closer tolerance, would let its depth grow instead.
  - regularizer: {type: weighted-nuclear, weight: 0.1, weights: [0.7, 1]}
    solver: {type: admm, tolerance: 2.0e-2}
  - regularizer:
      {type: kernel, weight: 0.02, width: median, width_factor: 1.4, whitening: 0.25, point_size: 3,
       landmarks: 80}
    solver: {type: lbfgs, tolerance: 3.0e-5}
