description: Angst's convex projective factorization as published, by his Algorithm 1.
problem: {type: projective-depths, loss: huber, threshold: 1.0e-3, radius: 0.6}
stages:
  # The paper gives neither its α, which is √(3FP) / weight, nor the numbers of its DCT weights.
  - regularizer:
      type: generalized-trace
      weight: 50
      rows: dct
      row_period: 3
      dct_ratio: 30
      dct_band: 0.5
      columns: mean
    solver: {type: explicit-depths, acceleration: 0, tolerance: 2.0e-4, iterations: 20000}
