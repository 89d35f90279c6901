"""Cameras, rotations and alignments: arrays in, arrays out."""
