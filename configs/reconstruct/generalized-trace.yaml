description: Our variant of angst, for a rigid scene under a smoothly moving pinhole.
problem: {type: projective-depths, loss: huber, threshold: 1.0e-3, least_depth: 0.1, radius: 0.6}
stages:
  - regularizer:
      type: generalized-trace
      weight: 1.0e-3
      rows: dct
      row_period: 3
      dct_ratio: 30
      dct_band: 0.5
      columns: mean
    solver: {type: admm, tolerance: 2.0e-4}
  - problem: {type: rigid-pinhole}
    solver: {type: bundle-adjustment}
