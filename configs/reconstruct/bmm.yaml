description: Dai's block matrix method, the nuclear norm with fixed cameras, cut to a low rank.
problem: {type: orthographic, normalization: noise}
stages:
  - regularizer: {type: nuclear, weight: 0.02}
    solver: {type: admm}
  - solver: {type: truncate}
