def depth_doubts(solution, known):
    return []
