"""Settings from YAML files, from `--set`, and from earlier results."""

import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from nrsfm.core.errors import InputError, blaming
from nrsfm.io.limits import MAX_YAML_BYTES, MAX_YAML_NODES, check_nesting
from nrsfm.io.loading import load_result
from nrsfm.io.sniffing import container_of
from nrsfm.io.text import read_text


def load_yaml(path: str | os.PathLike[str]) -> Any:
    """The plain values of a YAML 1.2 file."""
    with blaming(path):
        return parse_yaml(read_text(Path(path), MAX_YAML_BYTES))


def load_config(path: str | os.PathLike[str]) -> Mapping[str, Any]:
    """The unvalidated config in a YAML file, or the one that a result was made with."""
    with blaming(path):
        is_text = container_of(Path(path)) == "text"
        config = load_yaml(path) if is_text else load_result(path).config
        if not isinstance(config, Mapping) or not config:
            raise InputError("holds no config; see `nrsfm presets NAME` for an example")
        return config


def parse_settings(assignments: Iterable[str]) -> dict[str, Any]:
    """A mapping from `KEY=VALUE` strings, whose values are YAML."""
    settings = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        with blaming(f"--set {assignment:.60}"):
            if not equals or not key.strip():
                raise InputError("is not an assignment; write KEY=VALUE")
            settings[key.strip()] = parse_yaml(value)
    return settings


def parse_yaml(text: str) -> Any:
    """The plain values of YAML text. No tag can build an object."""
    from ruamel.yaml import YAML, YAMLError

    # Web pages and word processors put no-break spaces where YAML wants plain ones.
    text = text.replace("\xa0", " ")
    try:
        with warnings.catch_warnings(action="ignore"):
            _check_size(YAML(typ="safe", pure=True).parse(text))
            return YAML(typ="safe", pure=True).load(text)
    except InputError:
        raise
    except (YAMLError, ValueError, TypeError, LookupError, AssertionError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        problem = str(getattr(error, "problem", None) or error).partition("\n")[0]
        place = f" at line {mark.line + 1}" if mark else ""
        way_out = "indent with spaces, not tabs" if "'\\t'" in problem else "correct it"
        raise InputError(f"is not valid YAML{place}: {problem:.120}; {way_out}") from None


def _check_size(events: Iterable[Any]) -> None:
    """Count the values that aliases would expand to, without expanding them."""
    from ruamel.yaml import events as kinds

    total = 0
    anchored: dict[str, int] = {}
    unfinished: list[tuple[str, int]] = []
    for event in events:
        if isinstance(event, kinds.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in unfinished):
                raise InputError(f"the alias *{event.anchor} contains itself; write it out")
            total += anchored.get(event.anchor, 1)
        elif isinstance(event, kinds.ScalarEvent):
            total += 1
        elif isinstance(event, kinds.CollectionStartEvent):
            unfinished.append((event.anchor, total))
            check_nesting(len(unfinished))
            total += 1
        elif isinstance(event, kinds.CollectionEndEvent):
            anchor, before = unfinished.pop()
            anchored[anchor] = total - before
        if total > MAX_YAML_NODES:
            raise InputError(
                f"is too large: with its aliases expanded it is past the limit of "
                f"{MAX_YAML_NODES:,} values; shorten it"
            )
