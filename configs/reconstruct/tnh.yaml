description: Garg's trace norm heuristic, the nuclear norm of the shapes under an orthographic camera.
problem: {type: orthographic, refine_cameras: true}
stages:
  - regularizer: {type: nuclear, weight: 0.02}
    solver: {type: admm}
