description: Garg's kernel completion as published for the oil flow data, by his Algorithm 1.
# Centring only makes the column means the start; the kernel ignores it.
problem: {type: completion, normalization: none, centre: true}
stages:
  # This width is the paper's γ of 0.075, in the data's own units. It gives no schedule for ρ.
  - regularizer: {type: kernel, weight: 0.1, width: 2.582}
    solver: {type: penalty, inner_iterations: 2}
