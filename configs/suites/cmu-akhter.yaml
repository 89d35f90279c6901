description: >-
  Akhter's five CMU sequences, with truth in the world frame, and unknown cameras.
  Published tables on them use the `e3d` protocol.
inputs:
  - {path: "mocap/*.mat", name: "{stem}"}
methods: [auto, tnh, bmm, rbmm]
