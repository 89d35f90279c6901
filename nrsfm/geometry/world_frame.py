"""Choosing the world frame. Tracks cannot tell a turn of the subject from a turn of the camera."""


from nrsfm.arrays import Array


def steadiest_frame(points: Array, rotations: Array, links: Array | None) -> Array:
    return rotations @ rotations[0].T
