description: Garg's Table 5. Four CMU sequences at full length, with the true cameras.
inputs:
  - {path: mocap/drink.mat, name: drink}
  - {path: mocap/pickup.mat, name: pickup}
  - {path: mocap/yoga.mat, name: yoga}
  - {path: mocap/stretch.mat, name: stretch}
methods: [garg-tnh, tnh, rbmm]
options: {known-cameras: true}
