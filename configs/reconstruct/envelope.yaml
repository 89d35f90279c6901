description: A deforming shape, affine or pinhole. Olsson's r_h and VarPro, with our settings.
problem: {type: pose-reshaped, eta: 0.01}
stages:
  - regularizer: {type: envelope, mu: 1.0e-5, weights: linear, weight: 1.0e-3, free: 1}
    solver: {type: reweighted-varpro, tolerance: 1.0e-4, rank: 10}
