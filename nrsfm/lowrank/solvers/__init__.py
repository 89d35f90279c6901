"""Algorithms. A module named after a solver type defines it; the rest are shared parts."""
