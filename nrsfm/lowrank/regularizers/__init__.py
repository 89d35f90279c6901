"""Penalties. A module named after a regularizer type defines it; the rest are shared parts."""
