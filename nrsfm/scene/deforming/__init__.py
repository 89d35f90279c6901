"""The default for what deforms, seen by one camera: shapes and their prior, learned by EM.

The objective is a sum of factors, over the points X in the camera's frame and the prior:

    detections   Σ weight · |image of X − track|² / noise, with outliers set aside
    whole shape  one Gaussian over all points, free in rotation and translation
    patches      the same over each point and its companions, each with its own rotation
    pairs        a Student-t on distances that stay steady
    bones        the same on the steadiest tree, with lengths from the images, and on the user's
    motion       a Gaussian on the aligned shape's change from frame to frame

It is minimized first across the rays and then along them. Across, the prior is replaced by its
image, a Gaussian in 2D that needs no depths. Along, the detections do not change, so the E-step is
one P×P system for each frame.

`em.EM.solve` takes the tracks through these modules, in this order:

    faults       hides what a tracker got wrong for long, and puts swapped labels back
    short_tracks makes tracks that last out of tracks that come and go
    screening    leaves out the points and frames that cannot be solved
    cleaning     the detections' factor, and the solve across the rays
    selection    fits the candidate priors on some frames, and keeps the one that suits
    sequence     solves all frames under it, or under a given one after `posing`
    uncertainty  of each point, and whether depth is determined at all
    landmarks    lifts the solution to the points that it was not solved on
    solution     chooses the world frame, and returns to the input's units

Both `selection` and `sequence` run `learning`: EM on one `clip` under the `objective`, which keeps
to one of the two `mirrors`.
"""

PARTS = {
    "problem": {"pinhole": "settings:Pinhole"},
    "regularizer": {"learned": "settings:Learned"},
    "solver": {"em": "em:EM"},
}
