description: The best fit of a given rank on Hong and Fitzgibbon's five matrices, from five seeds.
command: complete
inputs:
  - {path: low_rank/dino_trimmed.mat, name: dino_trimmed, options: {rank: 4}}
  - {path: low_rank/dino.mat, name: dino, options: {rank: 4}}
  - {path: low_rank/um_boy.mat, name: um_boy, options: {rank: 4}}
  - {path: low_rank/giraffe.mat, name: giraffe, options: {rank: 6}}
  - {path: low_rank/face_trimmed.mat, name: face_trimmed, options: {rank: 4}}
methods: [auto]
seeds: 5
