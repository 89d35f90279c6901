"""Optimization that knows nothing of cameras: damped descent, structured solves, losses."""
