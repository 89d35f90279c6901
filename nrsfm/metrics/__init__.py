"""Error protocols: arrays in, numbers out."""
