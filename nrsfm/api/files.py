"""`nrsfm.load` and `nrsfm.save`: those of `io`, which here take a pose prior too."""

from functools import wraps
from typing import Any

from nrsfm import io
from nrsfm.core.errors import InputError
from nrsfm.core.pose_prior import PosePrior
from nrsfm.io import priors


@wraps(io.load)
def load(path: Any, **options: Any) -> Any:
    if not priors.is_pose_prior(path):
        return io.load(path, **options)
    _refuse(path, options)
    return priors.load_prior(path)


@wraps(io.save)
def save(data: Any, path: Any, **options: Any) -> list[str]:
    if not isinstance(data, PosePrior):
        return io.save(data, path, **options)
    _refuse(path, options)
    priors.save_prior(data, path)
    return []


def _refuse(path: Any, options: dict[str, Any]) -> None:
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"{path}: a prior is read and written whole; drop {given[0]}")
