"""Choosing the reader for a file by its content. Each is imported when it is needed."""

from pathlib import Path

from nrsfm.io import native
from nrsfm.io.limits import Budget
from nrsfm.io.native import Stored
from nrsfm.io.request import Layout, Request, Want
from nrsfm.io.sniffing import container_of
from nrsfm.io.variables import Variables


def read_file(
    path: Path, want: Want, var: str | None, layout: Layout, individual: str | None
) -> tuple[Stored, list[str]]:
    """What the file holds, and the notes on how it was read."""
    container = container_of(path)
    request = Request(Budget(path.stat().st_size), want, var, layout, individual)
    request.from_one = container.startswith("mat")
    return _READERS[container](path, request), request.notes


def _hdf5(path: Path, request: Request) -> Stored:
    from nrsfm.io import hdf5

    with hdf5.open_file(path) as file:
        nodes = hdf5.walk(file)
        variables = hdf5.read_arrays(nodes, request.budget)
        if native.format_of({"format": hdf5.attribute(file, "format")}):
            variables |= {name: hdf5.attribute(file, name) for name in file.attrs}
    return _named(variables, request)


def _mat4(path: Path, request: Request) -> Stored:
    from nrsfm.io import mat4

    return _named(mat4.read_variables(path, request.budget), request)


def _mat5(path: Path, request: Request) -> Stored:
    from nrsfm.io import mat5

    return _named(mat5.read_variables(path, request.budget), request)


def _mat73(path: Path, request: Request) -> Stored:
    from nrsfm.io import mat73

    return _named(mat73.read_variables(path, request.budget), request)


def _npy(path: Path, request: Request) -> Stored:
    from nrsfm.io import numpy_files

    return _named(numpy_files.read_npy(path, request.budget), request)


def _npz(path: Path, request: Request) -> Stored:
    from nrsfm.io import numpy_files

    return _named(numpy_files.read_npz(path, request.budget), request)


def _named(variables: Variables, request: Request) -> Stored:
    """Named arrays, from whichever container."""
    if native.format_of(variables) and request.var is None:
        if request.from_one:
            from nrsfm.io.matlab_fields import from_matlab

            variables = from_matlab(variables)
        return native.from_fields(variables)
    from nrsfm.io import hopkins, named_arrays, olsson

    for module in (hopkins, olsson):
        if module.matches(variables, request):
            return module.read(variables, request)
    return named_arrays.read(variables, request)


_READERS = {
    "hdf5": _hdf5,
    "mat4": _mat4,
    "mat5": _mat5,
    "mat73": _mat73,
    "npy": _npy,
    "npz": _npz,
}
