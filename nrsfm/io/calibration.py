"""Calibrations of fixed cameras: the TOML files of Anipose, SLEAP and Pose2Sim, or a result's."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array, checked
from nrsfm.core.cameras import Cameras
from nrsfm.core.errors import InputError, blaming
from nrsfm.core.results import Reconstruction
from nrsfm.geometry.resection import checked_intrinsics
from nrsfm.geometry.rotations import nearest_rotation, rotation_from_vector
from nrsfm.io.atomic import replacing
from nrsfm.io.limits import MAX_YAML_BYTES
from nrsfm.io.loading import load_result, parsing
from nrsfm.io.sniffing import container_of
from nrsfm.io.text import read_text

_WAY_OUT = "give the TOML file of Anipose or Pose2Sim, or a result of several cameras"


def is_calibration(path: Path) -> bool:
    """Whether a file has a table of TOML with a camera's matrix."""
    if not path.is_file() or container_of(path) != "text":
        return False
    lines = [line.strip() for line in read_text(path, MAX_YAML_BYTES).splitlines()]
    has_table = any(line[:1] == "[" and line[1:2].isalpha() for line in lines)
    return has_table and any(line.partition("=")[0].strip() == "matrix" for line in lines)


def load_calibration(path: str | os.PathLike[str], poses: bool = True) -> Cameras:
    """The cameras in the file's order. Without `poses`, the file may hold lenses alone."""
    with blaming(path), parsing():
        if container_of(Path(path)) != "text":
            result = load_result(path)
            if not isinstance(result, Reconstruction) or result.cameras is None:
                raise InputError(f"holds no cameras; {_WAY_OUT}")
            return replace(result.cameras, inputs=(), outliers=None, unit=result.unit)
        try:
            content = tomllib.loads(read_text(Path(path), MAX_YAML_BYTES))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"is no calibration ({error}); {_WAY_OUT}") from None
        tables = {key: t for key, t in content.items() if isinstance(t, dict) and "matrix" in t}
        if not tables:
            raise InputError(f"has no table with a camera's matrix; {_WAY_OUT}")
        cameras = []
        for key, table in tables.items():
            with blaming(f"[{key}]"):
                cameras.append(_camera(table, poses))
        arrays: dict[str, Any] = {name: [camera[name] for camera in cameras] for name in cameras[0]}
        names = tuple(str(table.get("name") or key) for key, table in tables.items())
        unit = content.get("metadata", {}).get("unit")
        return Cameras(**arrays, names=names, unit=unit if isinstance(unit, str) else None)


def write_calibration(cameras: Cameras, path: Path) -> None:
    """Both Anipose and Pose2Sim read this. An unknown image size is taken from the lens."""
    from scipy.spatial.transform import Rotation

    try:
        import tomli_w
    except ImportError:
        raise InputError(
            "writing TOML needs tomli-w; install nrsfm with its extra 'toml'"
        ) from None
    content: dict[str, Any] = {}
    sizes = np.where(
        np.isnan(cameras.image_sizes), 2 * cameras.intrinsics[:, :2, 2], cameras.image_sizes
    )
    for c, name in enumerate(cameras.names):
        # Anipose sorts the tables by their keys.
        content[f"cam_{c:02}"] = {
            "name": name,
            "size": np.maximum(np.rint(sizes[c]), 1).astype(int).tolist(),
            "matrix": cameras.intrinsics[c].tolist(),
            "distortions": cameras.distortion[c, : 4 if cameras.fisheye[c] else 5].tolist(),
            "rotation": Rotation.from_matrix(cameras.rotations[c]).as_rotvec().tolist(),
            "translation": cameras.translations[c].tolist(),
            "fisheye": bool(cameras.fisheye[c]),
        }
    content["metadata"] = {"adjusted": True} | ({"unit": cameras.unit} if cameras.unit else {})
    with replacing(path) as temporary:
        temporary.write_text(tomli_w.dumps(content), encoding="utf-8", errors="replace")


def _camera(table: Mapping[str, Any], poses: bool) -> dict[str, Any]:
    def numbers(key: str, *sizes: int) -> Array:
        if key not in table:
            raise InputError(f"has no {key}; add it, or give the file as --intrinsics")
        values = checked(key, np.ravel(table[key]), ("numbers",))
        if np.isnan(values).any() or (sizes and len(values) not in sizes):
            wanted = " or ".join(map(str, sizes or [5]))
            raise InputError(f"{key} has {np.isfinite(values).sum()} numbers; give {wanted}")
        return values

    fisheye = bool(table.get("fisheye", False))
    distortion = numbers("distortions") if "distortions" in table else np.zeros(0)
    if distortion[(most := 4 if fisheye else 5) :].any():
        raise InputError(
            f"has {len(distortion)} terms of distortion; calibrate again with at most {most}"
        )
    rotation = numbers("rotation", 3, 9) if poses else np.zeros(3)
    size = numbers("size", 2) if table.get("size") else np.zeros(2)
    return {
        "intrinsics": checked_intrinsics(numbers("matrix", 9).reshape(3, 3)),
        "distortion": np.pad(distortion, (0, 5))[:5],
        "fisheye": fisheye,
        "image_sizes": np.where((size > 0).all(), size, np.nan),
        "rotations": rotation_from_vector(rotation)
        if len(rotation) == 3
        else nearest_rotation(rotation.reshape(3, 3)),
        "translations": numbers("translation", 3) if poses else np.zeros(3),
    }
