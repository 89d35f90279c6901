description: Our variant of garg-tnh, by ADMM, with translations and a weight that suits noise.
problem: {type: orthographic, normalization: noise}
stages:
  - regularizer: {type: nuclear, weight: 0.02}
    solver: {type: admm}
