"""One model of cameras and subjects, and the methods that are built of it.

`model` has the types. A method chooses `factors`, whose sum is its objective, and one of the
`systems`, which says what is free.
"""
