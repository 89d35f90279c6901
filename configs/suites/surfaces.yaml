description: Bending paper under a calibrated camera. `surface` is in millimetres.
inputs:
  - path: surfaces/kinect_paper.mat
    name: kinect_paper
    options: {intrinsics: surfaces/kinect_paper_intrinsics.txt}
  - path: surfaces/hulk.mat
    name: hulk
    options: {intrinsics: surfaces/hulk_intrinsics.txt}
methods: [isometric]
degradations: [{}, {name: hidden, hide: 0.3}]
