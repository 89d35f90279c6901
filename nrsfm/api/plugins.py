"""`nrsfm.register`, and loading the files that call it."""

import hashlib
import inspect
import re
import sys
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout, suppress
from dataclasses import MISSING, dataclass, fields
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from nrsfm.api.methods import described, method_of
from nrsfm.core.config.presets import preset_paths
from nrsfm.core.errors import InputError
from nrsfm.core.parts import KINDS, Problem, Solver
from nrsfm.core.registry import Kind, add_component

T = TypeVar("T", bound=Callable[..., Any])

MAX_BYTES = 10_000_000


class Source(NamedTuple):
    """A plug-in's file as it was read, so that every worker runs the same code."""

    path: Path
    code: bytes


class _Loading(NamedTuple):
    source: Source
    names: dict[tuple[Kind, str], Path]


_loading: list[_Loading] = []
# For each registered class, the file that was being loaded, or else the module that defines it.
_origins: dict[type, Source | str] = {}


def register(name: str) -> Callable[[T], T]:
    """A decorator that makes a whole method, or a part, known to configs by `name`.

    A function is a whole method, which `-c NAME` selects. It takes Tracks, which hold no truth,
    and returns (F, P, 3) points in the camera frame, or a Reconstruction. Its keyword arguments
    are its settings; one called `seed` gets the run's seed.

    A subclass of a class in `nrsfm.plugins` is a part, which `type: NAME` selects. It is made a
    frozen dataclass, whose fields are its settings.

    Raises:
        InputError: if nrsfm uses the name itself, or what is decorated is neither of these.
    """
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w+-]*", name):
        raise InputError(
            'register takes a name of letters, digits and dashes; write @nrsfm.register("mine")'
        )

    def decorate(thing: T) -> T:
        kind, cls = _part(thing, name) if isinstance(thing, type) else _method(thing, name)
        if _loading:
            source, names = _loading[-1]
            if (other := names.setdefault((kind, name), source.path)) != source.path:
                raise InputError(f"{other.name} has a {kind} '{name}' too; rename one of them")
        add_component(kind, cls)
        _origins[cls] = _loading[-1].source if _loading else getattr(thing, "__module__", "")
        return thing

    return decorate


def read_plugins(paths: Iterable[Path]) -> tuple[Source, ...]:
    sources = {}
    for path in paths:
        if path.suffix != ".py" or not path.is_file():
            cause = "is no Python file" if path.exists() else "no such file"
            raise InputError(f"{path}: {cause}; give --plugin a FILE.py that calls nrsfm.register")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(
                f"{path}: has over {MAX_BYTES:,} bytes; let it load its data from files"
            )
        sources[path.resolve()] = path.read_bytes()
    return tuple(Source(*pair) for pair in sources.items())


def load_plugins(sources: Iterable[Source]) -> None:
    """Run the files. Each may import the modules beside it, as a script may."""
    names: dict[tuple[Kind, str], Path] = {}
    for source in sources:
        module = ModuleType(f"nrsfm_plugin_{hashlib.sha256(bytes(source.path)).hexdigest()[:12]}")
        module.__file__ = str(source.path)
        sys.modules[module.__name__] = module
        if str(source.path.parent) not in sys.path:
            sys.path.append(str(source.path.parent))
        _loading.append(_Loading(source, names))
        try:
            with redirect_stdout(sys.stderr):
                exec(compile(source.code, module.__file__, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise InputError(described(error, module.__file__)) from error
        finally:
            _loading.pop()
        if source not in _origins.values():
            raise InputError(
                f'{source.path}: registers nothing; put @nrsfm.register("NAME") above a function'
            )


def code_digest(cls: type) -> str | None:
    """SHA-256 of the code behind a registered class; None for one of nrsfm's own.

    That is its file and the loaded modules from that folder, or else its installed package.
    """
    origin = _origins.get(cls)
    if origin is None:
        return None
    if isinstance(origin, Source):
        digest, files = hashlib.sha256(origin.code), _modules_beside(origin.path)
    else:
        top = sys.modules.get(origin.partition(".")[0])
        digest = hashlib.sha256()
        files = [file for home in getattr(top, "__path__", ()) for file in Path(home).rglob("*.py")]
        files = files or [Path(getattr(top, "__file__", None) or "")]
    for file in sorted(files):
        with suppress(OSError):
            digest.update(file.read_bytes())
    return digest.hexdigest()


def _modules_beside(path: Path) -> list[Path]:
    """The files of the modules that were imported from its folder, nrsfm's own aside."""
    files = []
    for name, module in list(sys.modules.items()):
        top = name.partition(".")[0]
        file = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        if top != "nrsfm" and (
            file == path.with_name(f"{top}.py") or path.parent / top in file.parents
        ):
            files.append(file)
    return files


def _method(function: Any, name: str) -> tuple[Kind, type]:
    if not callable(function):
        raise InputError(f"'{name}' is a {type(function).__name__}; register a function or a class")
    if name in preset_paths("reconstruct"):
        raise InputError(f"nrsfm has a preset '{name}'; choose another name")
    return "method", method_of(function, name, aside=bool(_loading))


def _part(cls: Any, name: str) -> tuple[Kind, type]:
    kind = next((kind for kind, base in KINDS.items() if issubclass(cls, base)), None)
    if kind is None:
        raise InputError(f"{cls.__name__} is no part; derive it from a class of nrsfm.plugins")
    if cls.__module__.partition(".")[0] == "nrsfm":
        raise InputError(f"{cls.__name__} is nrsfm's own; register a subclass of it")
    if "__dataclass_fields__" not in vars(cls):
        dataclass(frozen=True, kw_only=True)(cls)
    declared = {Solver: ("problem_needs", "regularizer_needs"), Problem: ("command",)}
    lacking = [key for key in declared.get(KINDS[kind], ()) if not hasattr(cls, key)]
    if lacking := lacking or (inspect.isabstract(cls) and sorted(cls.__abstractmethods__)) or []:
        raise InputError(f"{kind} '{name}' lacks {' and '.join(lacking)}; see docs/plugins.md")
    required = [f for f in fields(cls) if f.init and f.default is f.default_factory is MISSING]
    if kind == "solver" and required:
        raise InputError(f"solver '{name}' has no default for {required[0].name}; give it one")
    cls.name = name
    return kind, cls
