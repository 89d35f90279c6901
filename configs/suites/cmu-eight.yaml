description: >-
  The eight standard sequences, as points in the camera frame, with unknown cameras.
  Published tables on them use the `relative` protocol.
inputs:
  - {path: "mocap_camera_frame/*.mat", name: "{stem}"}
methods: [auto, bmm, rbmm]
