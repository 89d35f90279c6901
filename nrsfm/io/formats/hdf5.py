"""HDF5 as a container: its arrays and attributes, read without ever leaving the file."""

import mmap
import struct
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.errors import InputError
from nrsfm.io.limits import MAX_HDF5_OBJECTS, Budget, check_nesting
from nrsfm.io.native import format_of
from nrsfm.io.variables import Variables

# The groups and datasets of an open file, by their paths.
Nodes = Mapping[str, Any]

_HEAP = b"GCOL\x01"


def open_file(path: Path) -> h5py.File:
    _check_string_heaps(path)
    # Locks fail on some network drives, and a file is never written in place.
    return h5py.File(path, "r", locking=False)


def members(group: h5py.Group) -> Iterator[tuple[str, Any]]:
    """The groups and datasets that `group` itself holds, by name."""
    for name in group:
        link = group.get(name, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            raise _elsewhere(name)
        if isinstance(link, h5py.HardLink):
            yield str(name), group[name]


def walk(file: h5py.File) -> dict[str, Any]:
    """Every group and dataset by its path. A group that is linked twice is entered once."""
    found: dict[str, Any] = {}
    entered = {file["/"].id}

    def enter(group: h5py.Group, prefix: str, depth: int) -> None:
        check_nesting(depth)
        for name, node in members(group):
            found[prefix + name] = node
            if len(found) > MAX_HDF5_OBJECTS:
                raise InputError(f"is past the limit of {MAX_HDF5_OBJECTS:,} objects; split it")
            if isinstance(node, h5py.Group) and node.id not in entered:
                entered.add(node.id)
                enter(node, f"{prefix}{name}/", depth + 1)

    enter(file, "", 0)
    return found


def read_array(dataset: h5py.Dataset, budget: Budget) -> Array:
    """The whole dataset, with its strings decoded."""
    name = str(dataset.name).lstrip("/")
    if dataset.is_virtual or dataset.external:
        raise _elsewhere(name)
    if dataset.shape is None:
        return np.zeros(0)
    if not _is_plain(dataset.dtype):
        raise ValueError(f"{name} holds neither numbers nor text")
    budget.check(name, dataset.chunks or (), dataset.dtype.itemsize)
    budget.take(name, dataset.shape, dataset.dtype.itemsize)
    values = np.asarray(dataset[()])
    if h5py.check_string_dtype(dataset.dtype) is None:
        return values
    texts = [_decoded(item) for item in values.ravel()]
    budget.take(name, values.shape, 4 * max(map(len, texts), default=0))
    return np.array(texts, dtype=str).reshape(values.shape)


def read_variables(path: Path, budget: Budget) -> Variables:
    with open_file(path) as file:
        return variables_of(file, walk(file), budget)


def variables_of(file: h5py.File, nodes: Mapping[str, Any], budget: Budget) -> Variables:
    """The datasets among `nodes` that hold numbers or text, and a native file's attributes."""
    is_native = format_of({"format": attribute(file, "format")})
    attributes = {name: attribute(file, name) for name in file.attrs} if is_native else {}
    return attributes | {
        name: read_array(node, budget)
        for name, node in nodes.items()
        if isinstance(node, h5py.Dataset)
        and (node.dtype.kind in "biufc" or h5py.check_string_dtype(node.dtype))
    }


def attribute(node: Any, name: str, encoding: str = "utf-8") -> Any:
    """An attribute as a Python string or number, or None."""
    if name not in node.attrs or not _is_plain(node.attrs.get_id(name).dtype):
        return None
    value = node.attrs[name]
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else None
    return value.decode(encoding, errors="replace") if isinstance(value, bytes) else value


def write_hdf5(fields: Mapping[str, Any], path: Path) -> None:
    """Write arrays as datasets, and strings and integers as attributes of the root."""
    # Through a Python file, a full disk is an ordinary OSError.
    with path.open("wb+") as stream, h5py.File(stream, "w") as file:
        for name, value in fields.items():
            if isinstance(value, str) and "/" in name:
                value = np.array([value])
            if not isinstance(value, np.ndarray):
                file.attrs[name] = value
            elif value.dtype.kind == "U":
                texts = [text.replace("\0", "").encode(errors="replace") for text in value.tolist()]
                file.create_dataset(name, data=texts, dtype=h5py.string_dtype())
            else:
                file.create_dataset(name, data=value)


def _is_plain(dtype: np.dtype[Any]) -> bool:
    """The HDF5 library can crash on other types of variable length, if they are damaged."""
    return not dtype.hasobject or bool(
        h5py.check_string_dtype(dtype) or h5py.check_ref_dtype(dtype)
    )


def _check_string_heaps(path: Path) -> None:
    """The HDF5 library loops for ever on a heap of strings in which an entry has no size."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        start = data.find(_HEAP)
        while 0 <= start <= len(data) - 16:
            end = start + struct.unpack_from("<Q", data, start + 8)[0]
            place = start + 16
            while place + 16 <= end <= len(data):
                index, size = struct.unpack_from("<H6xQ", data, place)
                # Entry 0 is the free space, whose size includes its header.
                step = 16 + size + -size % 8 if index else size
                if not 0 < step <= end - place:
                    raise ValueError("its strings have impossible sizes")
                place += step
            start = data.find(_HEAP, place)


def _decoded(text: bytes | str) -> str:
    return text.decode(errors="replace") if isinstance(text, bytes) else str(text)


def _elsewhere(name: str) -> InputError:
    return InputError(
        f"'{name}' is an external link to another file, which is never followed; "
        "copy the data into this file"
    )
