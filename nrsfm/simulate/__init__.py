"""Seeded scenes with known truth: subjects, cameras that film them, and damage to their tracks."""
