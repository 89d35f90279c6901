description: Garg's trace norm heuristic, the nuclear norm of the shapes under an orthographic camera.
problem: {type: orthographic, normalization: noise}
stages:
  - regularizer: {type: nuclear, weight: 0.02}
    solver: {type: admm}
