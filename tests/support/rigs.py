"""Results that a perfect method would give for simulated fixed cameras."""

from dataclasses import replace

import numpy as np

from nrsfm import Reconstruction
from nrsfm.geometry.lenses import lens_of
from nrsfm.simulate.rig import make_rig


def planted_rig(frames, name="walker", **options):
    """The result, and the first camera's tracks with their truth."""
    views, cameras = make_rig(name, frames, **options)
    blind = {"truth": None, "rotations": None, "translations": None, "scales": None}
    inputs = tuple(replace(view, **blind) for view in views)
    first = views[0]
    seen = first.truth @ cameras.rotations[0].T + cameras.translations[0]
    result = Reconstruction(
        input=inputs[0],
        reprojection=lens_of(first.intrinsics, first.distortion, first.fisheye).image(seen),
        shapes=first.truth.copy(),
        rotations=first.rotations,
        translations=first.translations,
        scales=first.scales,
        intrinsics=first.intrinsics,
        distortion=first.distortion,
        fisheye=first.fisheye,
        frame_indices=first.frame_indices,
        uncertainty=np.linspace(0.005, 0.02, seen[..., 0].size).reshape(seen.shape[:2]),
        up=np.array([0.0, 0, 1]),
        unit="m",
    )
    if len(views) > 1:
        result.cameras = replace(cameras, inputs=inputs)
        result.views = sum(view.visible for view in views if view.frames == first.frames)
    return result, first
