description: A surface that bends without stretching, such as paper or cloth. Needs intrinsics.
problem: {type: isometric}
stages:
  - solver: {type: isometric-newton}
