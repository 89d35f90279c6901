"""Reading and writing files. Readers are chosen by content, and writers by extension."""

from nrsfm.io.dispatch import source_files
from nrsfm.io.intrinsics import load_intrinsics
from nrsfm.io.loading import load, load_matrix, load_result, load_tracks, load_truth
from nrsfm.io.saving import check_output, save
from nrsfm.io.settings import load_config, load_yaml, parse_settings
from nrsfm.io.skeleton import load_skeleton

__all__ = [
    "check_output",
    "load",
    "load_config",
    "load_intrinsics",
    "load_matrix",
    "load_result",
    "load_skeleton",
    "load_tracks",
    "load_truth",
    "load_yaml",
    "parse_settings",
    "save",
    "source_files",
]
