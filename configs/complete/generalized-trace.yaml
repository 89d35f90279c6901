description: Angst's generalized trace norm, for rows in time order that vary smoothly.
problem: {type: completion}
stages:
  # Held-out entries choose the weight, unless one is given.
  - regularizer: {type: generalized-trace, rows: dct, dct_ratio: 10}
    solver: {type: admm, tolerance: 1.0e-3}
