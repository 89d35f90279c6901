description: Chooses the method, and its rank or weight, by held-out entries.
planner: {}
