"""C3D, the format of motion capture: labelled 3D markers, as integers or floats."""

import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.data import Tracks
from nrsfm.io.assembly import assemble
from nrsfm.io.request import Request

_BLOCK = 512
_INTEL, _DEC, _MIPS = 84, 85, 86


def matches(path: Path, request: Request) -> bool:
    return True


def read(path: Path, request: Request) -> Tracks:
    data = path.read_bytes()
    section = (data[0] - 1) * _BLOCK
    processor = data[section + 3]
    if processor not in (_INTEL, _DEC, _MIPS):
        raise ValueError(f"there is no processor type {processor}")
    order = ">" if processor == _MIPS else "<"
    markers, analog, first, last = struct.unpack_from(f"{order}4H", data, 2)
    scale = float(_floats(data[12:16], processor)[0])
    start = (struct.unpack_from(f"{order}H", data, 16)[0] - 1) * _BLOCK
    parameters = _parameters(data, section + 4, order, processor)

    # A marker is x, y, z and a residual. Analog samples follow each frame's markers.
    words, word_bytes = 4 * markers + analog, 4 if scale < 0 else 2
    frames = _frame_count(parameters, last - first + 1)
    request.budget.take("the markers", (frames, words))
    body = data[start : start + frames * words * word_bytes]
    if start < _BLOCK or len(body) < frames * words * word_bytes:
        raise ValueError("the frames run past the end")
    samples = _floats(body, processor) if scale < 0 else np.frombuffer(body, f"{order}i2")
    samples = samples.reshape(frames, words)[:, : 4 * markers].reshape(frames, markers, 4)
    points = samples[..., :3].astype(float) * (1 if scale < 0 else scale)
    points[(samples[..., 3] < 0) | (points == 0).all(axis=2)] = np.nan

    tracks = assemble(points, "C3D markers", request, ["marked invalid"])
    lists = ("POINT:LABELS", *(f"POINT:LABELS{number}" for number in range(2, 258)))
    labels = [str(label) for name in lists for label in parameters.get(name, ())]
    return replace(tracks, point_names=tuple(labels[:markers]) if len(labels) >= markers else None)


def _frame_count(parameters: dict[str, Any], in_header: int) -> int:
    """The header counts to 65,535. Longer trials keep their length in the parameters."""
    ends = [parameters.get(f"TRIAL:ACTUAL_{end}_FIELD", ()) for end in ("START", "END")]
    counts = [in_header]
    if all(len(words) == 2 for words in ends):
        first, last = (int(words[0]) + 65536 * int(words[1]) for words in ends)
        counts.append(last - first + 1)
    for name in ("POINT:LONG_FRAMES", "POINT:FRAMES"):
        counts += [int(count) for count in parameters.get(name, ())[:1]]
    return max(counts) if max(counts) > 65534 else in_header


def _parameters(data: bytes, offset: int, order: str, processor: int) -> dict[str, Any]:
    """The values by GROUP:NAME. Each record says how far it is to the next."""
    groups: dict[int, str] = {}
    values: dict[tuple[int, str], Any] = {}
    while True:
        name_bytes, group = struct.unpack_from("2b", data, offset)
        if name_bytes == 0 or group == 0:
            break
        link = offset + 2 + abs(name_bytes)
        name = data[offset + 2 : link].decode("latin-1").upper()
        if group < 0:
            groups[-group] = name
        else:
            values[group, name] = _value(data, link + 2, order, processor)
        step = struct.unpack_from(f"{order}H", data, link)[0]
        if step == 0:
            break
        offset = link + step
    return {f"{groups.get(group)}:{name}": value for (group, name), value in values.items()}


def _value(data: bytes, offset: int, order: str, processor: int) -> Any:
    """A list of strings, or a flat array."""
    item_bytes, axes = struct.unpack_from("bB", data, offset)
    start = offset + 2 + axes
    shape = tuple(data[offset + 2 : start])
    raw = data[start : start + min(abs(item_bytes) * math.prod(shape), 65536)]
    if item_bytes == -1:
        width = max(shape[0], 1) if shape else 1
        texts = (raw[i : i + width] for i in range(0, len(raw), width))
        return [text.decode(errors="replace").strip("\0 ") for text in texts]
    if item_bytes == 4:
        return _floats(raw, processor)
    return np.frombuffer(raw, f"{order}u2" if item_bytes == 2 else "u1")


def _floats(raw: bytes, processor: int) -> Array:
    if processor != _DEC:
        return np.frombuffer(raw, ">f4" if processor == _MIPS else "<f4")
    # A DEC float is an IEEE one with its halves exchanged, and four times too large.
    return np.frombuffer(raw, "<u2").reshape(-1, 2)[:, ::-1].copy().view("<f4").ravel() / 4
