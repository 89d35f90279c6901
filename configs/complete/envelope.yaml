description: Olsson's quadratic envelope of the rank, by reweighted variable projection.
problem: {type: completion}
stages:
  # The envelope has local minima, so it starts from a convex solution.
  - regularizer: {type: nuclear}
    solver: {type: admm, tolerance: 1.0e-3}
  # Held-out entries choose that weight, and mu, the cost of each unit of rank.
  - regularizer: {type: envelope}
    solver: {type: reweighted-varpro, tolerance: 1.0e-6}
