description: Kumar's revised bmm, with weights of one over the singular values, cut to a low rank.
problem: {type: orthographic}
stages:
  - regularizer: {type: weighted-nuclear, weight: 0.1, weights: inverse}
    solver: {type: admm}
  - solver: {type: truncate}
