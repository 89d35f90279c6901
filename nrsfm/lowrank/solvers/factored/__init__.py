"""What the solvers on X = B Cᵀ share: normal equations, their Schur complement, and the descent.

Of the two factors, the one with fewer unknowns is called outer and the other inner. Given the
outer factor, the inner one falls into small independent groups, which are eliminated.
"""
