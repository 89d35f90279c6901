"""Normal equations, by what is free: each point's depth alone, or all three of its coordinates.

Arrays here keep the frame axis last, so that every small product runs over long contiguous rows.
"""
