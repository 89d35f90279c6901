description: The convex nuclear norm, by ADMM; for gaps that are scattered at random.
problem: {type: completion}
stages:
  # Held-out entries choose the weight, unless one is given.
  - regularizer: {type: nuclear}
    solver: {type: admm}
