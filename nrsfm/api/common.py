"""What the public functions share."""

import hashlib
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nrsfm.core.arrays import Array
from nrsfm.core.config.overrides import overridden
from nrsfm.core.config.presets import load_preset, preset_paths
from nrsfm.core.config.schema import Config, parse_config
from nrsfm.core.config.validation import key_paths
from nrsfm.core.errors import InputError, blaming
from nrsfm.core.registry import plugins, unknown

ConfigSource = str | os.PathLike[str] | Mapping[str, Any] | Callable[..., Any]


def config_mapping(source: ConfigSource, command: str) -> Mapping[str, Any]:
    """The unvalidated config of a preset, a YAML file, an earlier result, a mapping or a method."""
    if isinstance(source, Mapping):
        return source
    if callable(source) and command == "reconstruct":
        from nrsfm.api.methods import method_of

        return {"method": method_of(source, getattr(source, "__name__", "method"))}
    if not isinstance(source, str | os.PathLike):
        raise InputError("config must be a preset's name, a file's path or a mapping")
    path = Path(source)
    if (name := str(source)) in preset_paths(command):
        return load_preset(command, name)
    if path.suffix == ".py":
        raise InputError(f"{path}: is code; load it with --plugin, and give -c its method's name")
    methods = plugins("method") if command == "reconstruct" and not path.suffix else {}
    if name in methods:
        return {"method": name}
    if path.suffix or path.is_file():
        from nrsfm.io import load_config

        return load_config(path)
    choices = [*preset_paths(command), *methods]
    raise unknown(f"no preset or file '{name}' for {command}", name, choices)


def resolve_config(
    source: ConfigSource, command: str, settings: Mapping[str, Any] | None = None, **flags: Any
) -> Config:
    """A validated config, with dotted `settings` and the top-level `flags` that are not None."""
    if not isinstance(settings, Mapping | None):
        raise InputError("settings must be a mapping from dotted keys to values")
    mapping = config_mapping(source, command)
    changes = {**(settings or {}), **{k: v for k, v in flags.items() if v is not None}}
    with blaming(source if isinstance(source, str | os.PathLike) else "config"):
        config = parse_config(overridden(mapping, changes), command)
    if config.stages and isinstance(source, str) and source in preset_paths(command):
        asked = frozenset(path.rpartition(".")[2] for path in key_paths(changes))
        return replace(config, asked=asked)
    return config


def checksum(values: Array) -> str:
    """SHA-256 of an array's shape and float64 values."""
    digest = hashlib.sha256(str(values.shape).encode())
    digest.update(np.ascontiguousarray(values, dtype="<f8").data)
    return digest.hexdigest()
