"""A rig's cameras as the TOML file that both Anipose and Pose2Sim read."""

from pathlib import Path

from nrsfm.core.errors import InputError
from nrsfm.core.results import Reconstruction
from nrsfm.io.calibration import write_calibration
from nrsfm.io.writers.export import Export


def write_cameras(result: Reconstruction, path: Path, export: Export) -> None:
    if result.cameras is None:
        raise InputError("a calibration holds fixed cameras; give the result of two or more")
    write_calibration(result.cameras, path)
