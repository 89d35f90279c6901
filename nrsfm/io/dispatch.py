"""Choosing the reader for a file by its content. Each is imported when it is needed."""

import os
from importlib import import_module
from pathlib import Path

from nrsfm.core.errors import InputError
from nrsfm.io import challenge, native
from nrsfm.io.formats import colmap
from nrsfm.io.limits import Budget
from nrsfm.io.native import Stored
from nrsfm.io.request import Layout, Request
from nrsfm.io.sniffing import container_of
from nrsfm.io.text import read_text
from nrsfm.io.variables import Variables

# The module of each container of named arrays. It has `read_variables(path, budget)`.
_CONTAINERS = {"npy": "numpy_files", "npz": "numpy_files"}
_CONTAINERS |= {name: name for name in ("hdf5", "mat4", "mat5", "mat73")}


def read_file(path: Path, request: Request) -> Stored:
    """What the file holds. How it was read is added to the request's notes."""
    if model := colmap.model_files(path):
        return colmap.read(model, request)
    container = container_of(path)
    request.budget = Budget(path.stat().st_size)
    request.from_one = container.startswith("mat")
    if container == "text":
        return _read_text(path, request)
    if container == "c3d":
        from nrsfm.io.formats import c3d

        return c3d.read(path, request)
    if container == "hdf5":
        return _read_hdf5(path, request)
    return _read_named(read_variables(path), request)


def read_variables(path: Path) -> Variables:
    """The named arrays of an HDF5, MAT or NumPy file."""
    container = container_of(path)
    if container not in _CONTAINERS:
        raise InputError("holds no named arrays; give an HDF5, MAT or NumPy file")
    module = import_module(f"nrsfm.io.formats.{_CONTAINERS[container]}")
    return module.read_variables(path, Budget(path.stat().st_size))


def source_files(path: str | os.PathLike[str]) -> list[Path]:
    """Every file that loading `path` may read, in a fixed order."""
    file = Path(path)
    try:
        if challenge.is_challenge(file):
            return [file, *challenge.challenge_files(file)]
        return colmap.model_files(file) or [file]
    except OSError:
        return [file]


def _read_text(path: Path, request: Request) -> Stored:
    if challenge.is_challenge(path) and request.layout.order is None:
        return challenge.read_challenge(path, request.layout.truth_from)
    from nrsfm.io.formats import bal, svmlight
    from nrsfm.io.tables import contents, text_table

    text = read_text(path)
    for module in (bal, svmlight):
        if module.matches(text):
            return module.read(text, request)
    return contents.read(text_table.read_sheet(text, request), request)


def _read_hdf5(path: Path, request: Request) -> Stored:
    from nrsfm.io.formats import hdf5, pandas_hdf5

    with hdf5.open_file(path) as file:
        nodes = hdf5.walk(file)
        if {"frames", "instances", "pred_points"} <= nodes.keys():
            raise InputError("is a SLEAP project; use its command Export Analysis HDF5")
        if group := pandas_hdf5.find_frame(nodes, request):
            from nrsfm.io.tables import contents

            return contents.read(pandas_hdf5.read_sheet(nodes, group, request.budget), request)
        variables = hdf5.variables_of(file, nodes, request.budget)
    return _read_named(variables, request)


def _read_named(variables: Variables, request: Request) -> Stored:
    if native.format_of(variables) and request.var is None:
        from nrsfm.io.formats.matlab_fields import from_matlab

        if request.layout != Layout():
            request.notes.append("--layout is not used, since a native file states its own")
        return native.from_fields(from_matlab(variables) if request.from_one else variables)
    from nrsfm.io.formats import hopkins, olsson, sleap
    from nrsfm.io.inference import named_arrays

    for module in (sleap, hopkins, olsson):
        if module.matches(variables, request):
            return module.read(variables, request)
    return named_arrays.read(variables, request)
