"""Writing tracks, matrices and results in the format that an extension names."""

import os
import tempfile
from collections.abc import Iterable
from pathlib import Path

from nrsfm.core.data import Matrix, Tracks
from nrsfm.core.errors import InputError, blaming
from nrsfm.core.results import Completion, Reconstruction
from nrsfm.io.atomic import replacing
from nrsfm.io.dispatch import source_files
from nrsfm.io.native import Stored, kind_of, to_fields

PathLike = str | os.PathLike[str]

_WHOLE = (".h5", ".hdf5", ".mat", ".npz")
_TABLES = (".csv", ".tsv")
EXTENSIONS: dict[type, tuple[str, ...]] = {
    Tracks: (*_WHOLE, ".npy", *_TABLES, ".txt", ".ply"),
    Matrix: (*_WHOLE, ".npy", *_TABLES, ".txt"),
    Reconstruction: (*_WHOLE, ".npy", *_TABLES, ".txt", ".ply", ".colmap"),
    Completion: (*_WHOLE, ".npy", *_TABLES, ".txt"),
}


def save(data: Stored, path: PathLike) -> None:
    """Write tracks, a matrix or a result. The file appears whole, or not at all.

    Args:
        data: Tracks, a Matrix, a Reconstruction or a Completion.
        path: its extension names the format. `.h5`, `.mat` and `.npz` keep everything; `.npy`,
            `.csv`, `.tsv`, `.txt`, `.ply` and `.colmap` keep what their users need.

    Raises:
        InputError: the format cannot hold this data, or the place cannot be written to.
    """
    check_output(path, (), kind_of(data))
    target = Path(path)
    extension = target.suffix.lower()
    with blaming(path):
        if extension == ".ply":
            from nrsfm.io.formats.ply import write_ply

            write_ply(data, target)
        elif extension == ".colmap" and isinstance(data, Reconstruction):
            from nrsfm.io.colmap_export import write_colmap

            write_colmap(data, target)
        else:
            with replacing(target) as temporary:
                _write_file(data, temporary, extension)


def check_output(
    path: PathLike, inputs: Iterable[PathLike | None], kind: type | None = None
) -> None:
    """Refuse an output that could not be written, or that would replace an input.

    Args:
        kind: the class of what will be saved, if the extension should be checked against it.
    """
    target = Path(path)
    with blaming(path):
        if kind is not None and target.suffix.lower() not in EXTENSIONS[kind]:
            raise InputError(
                f"the extension names no format for {kind.__name__.lower()} files; "
                f"use one of {', '.join(EXTENSIONS[kind])}"
            )
        try:
            _check_place(target, [file for name in inputs if name for file in source_files(name)])
        except OSError as error:
            raise InputError(f"cannot be written: {error.strerror}; choose another place") from None


def _check_place(target: Path, inputs: list[Path]) -> None:
    if target.exists():
        for source in filter(Path.exists, inputs):
            if any(target.samefile(held) for held in (source, *source.resolve().parents)):
                raise InputError("is an input, which is never overwritten; choose another output")
        if target.is_dir() and target.suffix.lower() != ".colmap":
            raise InputError("is a folder; give a file's name")
        if not target.is_dir() and not target.is_file():
            raise InputError("is not a regular file; give a file's name")
        if not os.access(target, os.W_OK):
            raise InputError("is read-only; choose another output")
    folder = Path(os.path.realpath(target)).parent
    if not folder.is_dir():
        raise InputError(f"there is no folder {target.parent}; make it, or choose another place")
    with tempfile.TemporaryFile(dir=folder):
        pass


def _write_file(data: Stored, path: Path, extension: str) -> None:
    if extension in (".h5", ".hdf5"):
        from nrsfm.io.formats.hdf5 import write_hdf5

        write_hdf5(to_fields(data), path)
    elif extension == ".mat":
        from nrsfm.io.formats.mat5_writer import write_variables
        from nrsfm.io.formats.matlab_fields import to_matlab

        write_variables(to_matlab(to_fields(data)), path)
    elif extension == ".npz":
        from nrsfm.io.formats.numpy_files import write_npz

        write_npz(to_fields(data), path)
    else:
        from nrsfm.io.formats import exports

        if extension in _TABLES:
            exports.write_table(data, path, "\t" if extension == ".tsv" else ",")
        else:
            (exports.write_npy if extension == ".npy" else exports.write_text)(data, path)
