description: >-
  The protocol of recent papers: all frames of a CMU subject, each seen by an orthographic camera
  under a uniformly random rotation. The clips here have 18 joints at 30 frames a second, and are
  not all of each subject's, so the figures cannot be set beside published ones.
# The shipped prior for people was learned on these clips.
options: {prior: none}
inputs:
  - {path: motion/cmu_own_skeletons.npz, name: subject 1, options: {frames: "0:13033"}}
  - {path: motion/cmu_own_skeletons.npz, name: subject 2, options: {frames: "13033:16241"}}
  - {path: motion/cmu_own_skeletons.npz, name: subject 3, options: {frames: "16241:18763"}}
  - {path: motion/cmu_retargeted.npz, name: subject 5, options: {frames: "0:4637"}}
  - {path: motion/cmu_retargeted.npz, name: subject 6, options: {frames: "4637:6787"}}
  - {path: motion/cmu_retargeted.npz, name: subject 7, options: {frames: "6787:7872"}}
  - {path: motion/cmu_own_skeletons.npz, name: subject 86, options: {frames: "18763:21107"}}
methods: [auto]
degradations: [{rotate: true}]
metrics: [relative, seconds]
