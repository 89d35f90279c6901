"""Checking plain values against a dataclass of settings, with one-line errors."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from nrsfm.core.errors import InputError, suggestion

# pydantic's words for what a value should be, and a YAML user's.
_WORDING = {
    "Input should be ": "",
    "a valid number": "a number",
    "a valid integer": "a whole number",
    "a valid boolean": "true or false",
    "a valid tuple": "a list",
    "a valid list": "a list",
    "a valid string": "text",
    "a valid dictionary": "a mapping",
    "Field required": "a longer list",
}


def parse_settings(cls: Any, values: Any) -> Any:
    """An instance of a dataclass of settings, from a mapping."""
    settings = [f for f in dataclasses.fields(cls) if f.init]
    check_keys(values, [f.name for f in settings])
    # Importing pydantic is a noticeable share of a short run.
    if all(_is_default(values.get(f.name, f.default), f.default) for f in settings):
        return cls()
    from pydantic import ValidationError

    values = plain(values)
    try:
        parsed = _adapter(cls).validate_python(values)
    except ValidationError as error:
        raise InputError(_explained(error.errors(), values)) from None
    for key, value in values.items():
        if _became_number(value, getattr(parsed, key)):
            raise InputError(f"{key} is {value!r:.60}; give a number in place of true or false")
    return parsed


def _is_default(value: Any, default: Any) -> bool:
    if default is dataclasses.MISSING:
        return False
    return value is default or (type(value) is type(default) is str and value == default)


def check_keys(mapping: Any, known: list[str], where: str | None = None) -> None:
    """Refuse all but a mapping with keys among `known`. `where` names it in the message."""
    if not isinstance(mapping, Mapping):
        raise InputError(f"{where or 'it'} must be a mapping with keys among {', '.join(known)}")
    for key in mapping:
        if key not in known:
            # A key given too high up, as by `--set weight=1`, is shown its place.
            deeper = [f"'{path}'" for path in key_paths(mapping) if path.endswith(f".{key}")]
            deeper = [path for path in deeper if path[1:].partition(".")[0] in known][:3]
            way_out = f"did you mean {' or '.join(deeper)}?" if deeper else suggestion(key, known)
            place = f" in {where}" if where else ""
            raise InputError(f"unknown key '{key}'{place}; {way_out}")


def plain(value: Any) -> Any:
    """A copy in dicts, lists and Python's own numbers, whose parts are not shared as YAML's are."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def key_paths(node: Any, prefix: str = "") -> Iterator[str]:
    """The dotted key of everything below `node`."""
    if isinstance(node, Mapping | list):
        for key, child in node.items() if isinstance(node, Mapping) else enumerate(node):
            yield f"{prefix}{key}"
            yield from key_paths(child, f"{prefix}{key}.")


def _became_number(given: Any, parsed: Any) -> bool:
    """Whether pydantic read true or false as 1 or 0. Its strict mode would refuse 1e3 as an int."""
    if isinstance(given, list) and isinstance(parsed, list | tuple):
        return any(map(_became_number, given, parsed))
    return isinstance(given, bool) and type(parsed) in (int, float)


@cache
def _adapter(cls: type[Any]) -> Any:
    from pydantic import ConfigDict, TypeAdapter

    # pydantic reads a plain dataclass's options from this attribute.
    cls.__pydantic_config__ = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    return TypeAdapter(cls)


def _explained(errors: list[Any], values: Mapping[str, Any]) -> str:
    first = errors[0]
    if not first["loc"]:
        return first["msg"].removeprefix("Value error, ")
    key = first["loc"][0]
    if key not in values:
        return f"'{key}' is required; add it"
    # A union fails once for each of its members.
    wanted = dict.fromkeys(_wanted(error) for error in errors if error["loc"][:1] == (key,))
    return f"{key} is {values[key]!r:.60}; it should be {', or '.join(wanted)}"


def _wanted(error: Mapping[str, Any]) -> str:
    if error["type"] == "too_long":
        return "a shorter list"
    words = error["msg"].split(", unable")[0].split(", got")[0]
    for theirs, ours in _WORDING.items():
        words = words.replace(theirs, ours)
    in_list = error["type"] != "missing" and isinstance(error["loc"][-1], int)
    return f"a list whose entries are each {words}" if in_list else words
