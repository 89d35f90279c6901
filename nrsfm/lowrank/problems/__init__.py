"""Data terms. A module named after a problem type defines it; the rest are shared parts."""
