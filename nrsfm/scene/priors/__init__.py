"""Priors that are learned from 3D motion, for subjects whose tracks alone show no depth."""
