description: >-
  Rigid scenes from no initial guess. `reprojection` is the rms per observed coordinate, in pixels.
inputs:
  - {path: rigid/dino_trimmed.mat, name: dino_trimmed}
  - {path: rigid/dino.mat, name: dino}
  - {path: rigid/house.mat, name: house}
  - {path: rigid/corridor.mat, name: corridor}
  - {path: rigid/merton_1.mat, name: merton_1}
methods: [pose, affine]
seeds: 10
