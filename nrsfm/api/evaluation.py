"""`nrsfm.evaluate`."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nrsfm.core.arrays import Array, checked
from nrsfm.core.data import Tracks
from nrsfm.core.errors import InputError
from nrsfm.core.results import Completion, Reconstruction
from nrsfm.metrics.comparison import Comparison
from nrsfm.metrics.protocols import IN_WORLD_FRAME, applicable, checked_protocols, score


def evaluate(
    result: Reconstruction | ArrayLike,
    truth: Tracks | ArrayLike | None = None,
    protocols: str | Iterable[str] | None = None,
) -> dict[str, float]:
    """Score a reconstruction against the truth.

    Args:
        result: a reconstruction, or bare (F, P, 3) shapes in the truth's units.
        truth: Tracks that hold `truth`, or (F, P, 3) points, NaN where unknown; (P, 3) if rigid.
            They may be in the world frame or the camera's, and in any units. Without truth only
            `reprojection` applies.
        protocols: names among e3d, relative, relative-scaled, procrustes, surface, challenge,
            projective, rotation and reprojection. By default, all that apply.

    Returns:
        Each protocol's figure, by its name.
    """
    return evaluate_with_warnings(result, truth, protocols)[0]


def evaluate_with_warnings(
    result: Reconstruction | ArrayLike,
    truth: Tracks | ArrayLike | None = None,
    protocols: str | Iterable[str] | None = None,
) -> tuple[dict[str, float], list[str]]:
    """`evaluate`, and one line for each thing that puts its figures in doubt."""
    if isinstance(result, Completion):
        raise InputError("is a completion, which has no 3D shapes; give a reconstruction")
    names = None if protocols is None else checked_protocols(protocols)
    estimate = result if isinstance(result, Reconstruction) else _shapes("result", result)
    run = estimate if isinstance(estimate, Reconstruction) else None
    pair = None
    if truth is not None and names != ["reprojection"]:
        pair = Comparison(estimate, truth if isinstance(truth, Tracks) else _shapes("truth", truth))
    if run is None and truth is None:
        raise InputError("bare shapes can only be scored against 3D truth; give --truth")

    scores = {name: score(name, run, pair) for name in names or applicable(run, pair)}
    if pair is None:
        return scores, []
    warnings = pair.warnings
    if (doubtful := [name for name in scores if name in IN_WORLD_FRAME]) and not pair.has_world:
        warnings.append(
            f"the truth is in the camera frame, so {' and '.join(doubtful)} counts the camera's "
            "turn as error; use relative"
        )
    return scores, warnings


def _shapes(name: str, values: Any) -> Array:
    """(F, P, 3) from that, from (P, 3), or from Tracks that hold such points."""
    if isinstance(values, Tracks):
        if values.truth is None:
            raise InputError(f"the {name} holds no 3D points; give a reconstruction")
        return values.truth
    try:
        single = np.ndim(values) == 2
    except ValueError:
        single = False
    shapes = checked(name, [values] if single else values, ("frames", "points", 3))
    if not shapes.size:
        raise InputError(f"the {name} is empty; give an array of shape (frames, points, 3)")
    return shapes
