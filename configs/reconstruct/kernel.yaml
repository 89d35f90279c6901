description: Our variant of garg-kernel, a non-linear low-rank prior on the shapes, for any length.
problem: {type: orthographic, normalization: noise, refine_cameras: true}
stages:
  # A free first singular value, or refining the cameras would flatten the mean shape.
  - regularizer: {type: truncated-nuclear, weight: 0.1, free: 1}
    solver: {type: admm, tolerance: 1.0e-2}
  - regularizer:
      {type: kernel, weight: 0.02, width: median, width_factor: 1.4, whitening: 0.25, point_size: 3,
       landmarks: 80}
    solver: {type: lbfgs, tolerance: 3.0e-5}
