description: >-
  Garg's Table 2. Every tenth frame of four CMU sequences, with the true cameras, complete and
  with half of the points hidden.
inputs:
  - {path: mocap/drink.mat, name: drink}
  - {path: mocap/pickup.mat, name: pickup}
  - {path: mocap/yoga.mat, name: yoga}
  - {path: mocap/stretch.mat, name: stretch}
methods:
  - tnh
  - kernel
  - {name: kernel-max, config: kernel, set: {stages.1.regularizer.width: max}}
  - name: kernel-plain
    config: kernel
    set: {stages.1.regularizer.whitening: 0, stages.1.regularizer.width_factor: 1}
options: {known-cameras: true}
seeds: 3
degradations: [{name: complete, every: 10}, {name: half, every: 10, hide: 0.5}]
