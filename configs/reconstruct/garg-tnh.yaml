description: Garg's trace norm heuristic as published, by his Algorithm 3. For short, clean clips.
problem:
  {type: orthographic, normalization: max, translation: none, camera_bases: 1,
   refine_cameras: true, camera_steps: alternating}
stages:
  # Algorithm 3 halves the data term, so this is its τ of 1e-7, for known cameras. Unknown ones
  # move only under a weight near 0.1, which the paper picks by the 3D error.
  - regularizer: {type: nuclear, weight: 2.0e-7}
    solver: {type: primal-dual, dualize: regularizer, step: 1, acceleration: 0, iterations: 20000}
