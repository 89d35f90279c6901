"""The public functions. They take and return arrays and data classes."""
