"""How much a file may ask for. Readers check a declared size before they take memory."""

import math
from collections.abc import Iterable

from nrsfm.core.errors import InputError

MAX_VALUES = 500_000_000
# Deflate, the compression of MAT, NPZ and HDF5 files, cannot pack tighter than 1032 to 1.
MAX_EXPANSION = 1100
# Any file may declare this much, however small it is: sparse data is tiny on disk.
FREE_BYTES = 128 * 2**20
MAX_VARIABLES = 500_000
MAX_HDF5_OBJECTS = 200_000
MAX_NESTING = 32
MAX_TEXT_BYTES = 2 * 2**30
# Parsed JSON takes several times the memory of its text.
MAX_JSON_BYTES = 2**29
MAX_FOLDER_FILES = 1_000_000
MAX_CAMERAS = 256
# Of poses without identities, each of which is compared with all of the frame before.
MAX_POSES_IN_FRAME = 200
MAX_YAML_BYTES = 2**20
MAX_YAML_NODES = 100_000


class Budget:
    """What is left for the arrays of one file to take, all together."""

    def __init__(self, file_bytes: int) -> None:
        self._file_bytes = file_bytes
        self._bytes = min(FREE_BYTES + MAX_EXPANSION * file_bytes, 8 * MAX_VALUES)

    def check(self, name: str, shape: Iterable[int], item_bytes: int = 8) -> int:
        """Refuse an array that would not fit, and return its size in bytes."""
        lengths = [int(length) for length in shape]
        if min(lengths, default=0) < 0:
            raise ValueError(f"{name} has a negative size")
        # An empty array with one huge axis would still be looped over.
        values = math.prod(max(length, 1) for length in lengths)
        size = "×".join(map(str, lengths))
        if values > MAX_VALUES:
            raise InputError(
                f"{name} is too large: {size} is past the limit of {MAX_VALUES:,} values; "
                "split the data"
            )
        if values * item_bytes > self._bytes:
            raise InputError(
                f"{name} is too large: {size} is past the limit for a file of "
                f"{self._file_bytes:,} bytes; save only the data that is needed"
            )
        return values * item_bytes

    def take(self, name: str, shape: Iterable[int], item_bytes: int = 8) -> None:
        """Account for an array that is about to be made."""
        self._bytes -= self.check(name, shape, item_bytes)


def check_nesting(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"is nested past the limit of {MAX_NESTING} levels; flatten it")
