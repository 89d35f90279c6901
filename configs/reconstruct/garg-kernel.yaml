description: Garg's kernel method as published, by his Algorithm 1 from garg-tnh. For short clips.
problem:
  {type: orthographic, normalization: max, translation: none, camera_bases: 1,
   refine_cameras: true, camera_steps: alternating}
stages:
  - regularizer: {type: nuclear, weight: 2.0e-7}
    solver: {type: primal-dual, dualize: regularizer, step: 1, acceleration: 0, iterations: 20000}
  # The paper gives no schedule for ρ.
  - regularizer: {type: kernel, weight: 1.0e-4, width: median}
    solver: {type: penalty, first_penalty: 1.0e+4, last_penalty: 1.0e+5, inner_iterations: 2}
