"""The terms of a scene's objective: what was measured, and what is believed beside it."""
