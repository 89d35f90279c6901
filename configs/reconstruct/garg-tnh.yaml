description: Garg's trace norm heuristic as published, by his Algorithm 3. For clean, short clips.
problem: {type: orthographic, normalization: max, translation: none, camera_bases: 1}
stages:
  # Algorithm 3 halves the data term, so this is its τ of 1e-7.
  - regularizer: {type: nuclear, weight: 2.0e-7}
    solver: {type: primal-dual, dualize: regularizer, step: 1, acceleration: 0, iterations: 20000}
