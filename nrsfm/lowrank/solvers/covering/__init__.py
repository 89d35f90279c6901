"""Fully observed blocks of a matrix: finding them, and joining their solutions into one."""
