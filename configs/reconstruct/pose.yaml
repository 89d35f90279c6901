description: A rigid scene under a pinhole camera. Metric with intrinsics, and projective without.
problem: {type: pose, eta: 0.05, homogeneous: true}
stages:
  - regularizer: {type: rank, rank: 4}
    solver: {type: varpro}
  - problem: {type: rigid-projective}
    solver: {type: bundle-adjustment}
  - problem: {type: rigid-pinhole}
    solver: {type: bundle-adjustment}
