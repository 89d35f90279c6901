"""A camera's intrinsics, from a file or from `F,CX,CY`."""

import os
import re
from pathlib import Path

import numpy as np

from nrsfm.arrays import Array
from nrsfm.errors import InputError, blaming
from nrsfm.io.text import read_text

_NUMBER = re.compile(r"(?<![\w.])[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


def load_intrinsics(source: str | os.PathLike[str]) -> Array:
    with blaming(source):
        text = read_text(Path(source)) if os.path.exists(source) else str(source)
        values = [float(v) for v in _NUMBER.findall(text)]
        if len(values) == 9:
            return np.reshape(values, (3, 3))
        if len(values) == 3:
            return np.array([[values[0], 0, values[1]], [0, values[0], values[2]], [0, 0, 1]])
        raise InputError("is neither a file with a 3×3 matrix nor F,CX,CY")
