"""Planners: they look at the data and return ordinary stages."""
