description: >-
  Garg's Table 2. Every tenth frame of four CMU sequences, with the true cameras, complete and
  with half of the points hidden.
inputs:
  - {path: mocap/drink.mat, name: drink}
  - {path: mocap/pickup.mat, name: pickup}
  - {path: mocap/yoga.mat, name: yoga}
  - {path: mocap/stretch.mat, name: stretch}
methods:
  - garg-tnh
  - garg-kernel
  - {name: garg-kernel-max, config: garg-kernel, set: {stages.1.regularizer.width: max}}
  - tnh
  - kernel
options: {known-cameras: true}
seeds: 3
degradations: [{name: complete, every: 10}, {name: half, every: 10, hide: 0.5}]
