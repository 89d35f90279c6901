"""The parts of the learned prior: a product of Gaussian experts over one frame's shape.

Arrays here keep the frame axis last, so that every small product runs over long contiguous rows.
"""
