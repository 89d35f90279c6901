description: Dai's block matrix method. His rotation step, the nuclear norm, and a cut to a low rank.
# Dai picks K for each sequence by its 3D error. This takes as many as the tracks allow, up to 13.
problem: {type: orthographic, normalization: noise, camera_start: semidefinite, camera_bases: 13}
stages:
  - regularizer: {type: nuclear, weight: 0.02}
    solver: {type: admm}
  - solver: {type: truncate}
