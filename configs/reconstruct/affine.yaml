description: A rigid scene seen from afar. Affine factorization with gaps, then a metric upgrade.
problem: {type: affine}
stages:
  - regularizer: {type: rank, rank: 3}
    solver: {type: varpro}
  - problem: {type: rigid-weak-perspective, keep_fit: true}
    solver: {type: bundle-adjustment}
