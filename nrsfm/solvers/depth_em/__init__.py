"""The parts of the `em` solver."""
