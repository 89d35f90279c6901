"""Writing so that a reader sees the old file or the new one, never half of either."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place if the block succeeds.

    The block may make a file or a folder there. The temporary name is hidden and ends in
    `.partial`, so that what a kill leaves behind is never taken for a result: tell a library
    which format to write, since it cannot tell from this name.
    """
    target = Path(os.path.realpath(path))
    temporary = _beside(target)
    with writing(path):
        try:
            yield temporary
            (_replace_folder if temporary.is_dir() else _replace_file)(temporary, target)
        finally:
            _remove(temporary)


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[None]:
    """Make any OSError inside name `path`, not a temporary file."""
    try:
        yield
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise OSError(error.errno, f"not written: {reason}", str(path)) from error


def _beside(target: Path) -> Path:
    return target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.partial")


def _replace_file(temporary: Path, target: Path) -> None:
    # A full disk may only show once the data is forced out.
    with temporary.open("rb+") as file:
        os.fsync(file.fileno())
    if target.is_file():
        shutil.copymode(target, temporary)
    temporary.replace(target)


def _replace_folder(temporary: Path, target: Path) -> None:
    """A rename cannot replace a folder that holds files, so the old one steps aside first."""
    old = _beside(target)
    try:
        if target.is_dir():
            target.rename(old)
        temporary.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        _remove(old)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()
