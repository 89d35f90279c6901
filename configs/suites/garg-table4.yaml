description: >-
  Garg's Table 4. Every tenth frame of four CMU sequences, with the cameras estimated and
  refined, complete and with half of the points hidden.
inputs:
  - {path: mocap/drink.mat, name: drink}
  - {path: mocap/pickup.mat, name: pickup}
  - {path: mocap/yoga.mat, name: yoga}
  - {path: mocap/stretch.mat, name: stretch}
methods:
  - {name: tnh, config: tnh, set: {problem.refine_cameras: true}}
  - kernel
  - {name: kernel-max, config: kernel, set: {stages.1.regularizer.width: max}}
  - {name: kernel-rigid-start, config: kernel, set: {problem.camera_bases: 1}}
degradations: [{name: complete, every: 10}, {name: half, every: 10, hide: 0.5}]
