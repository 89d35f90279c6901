"""Between a part and its section of a config.

In Python a section may be the part itself, or have it as its `type`.
"""

import dataclasses
import json
import os
from collections.abc import Collection, Mapping
from typing import Any

from nrsfm.core.config.validation import check_keys, parse_settings, plain
from nrsfm.core.errors import InputError, blaming
from nrsfm.core.parts import KINDS, Component
from nrsfm.core.registry import Kind, all_components, find_component, is_listed
from nrsfm.core.usage import changed_settings


def parse_section(kind: Kind, section: Any) -> Any:
    """The part that a section describes."""
    if isinstance(section, str | Component | type):
        section = {"type": section}
    selected = section.get("type") if isinstance(section, Mapping) else None
    if isinstance(selected, type):
        raise InputError(f"is the class {selected.__name__}; give an instance of it")
    if not isinstance(selected, str | Component):
        choices = ", ".join(all_components(kind)) or "those of a plug-in"
        raise InputError(f"needs a type; choose from {choices}")
    settings = {key: value for key, value in section.items() if key != "type"}
    if isinstance(selected, Component):
        return _adjusted(kind, selected, settings)
    cls = find_component(kind, selected)
    for field in dataclasses.fields(cls):
        if field.metadata.get("factors") and field.name in settings:
            settings[field.name] = _factors(field.name, settings[field.name])
    return parse_settings(cls, settings)


def section_of(kind: Kind, part: Component) -> dict[str, Any]:
    """What `parse_section` makes the same part of, with every default spelled out."""
    values = {key: _listed(value) for key, value in _settings(part).items()}
    if is_listed(kind, type(part)) and _is_json(values):
        return {"type": part.name, **values}
    return {"type": part}


def record_of(part: Component, without: Collection[str] = ()) -> dict[str, Any]:
    """Its section in JSON values, for a result. Of a plug-in's other values, a default is left
    out, and any other only named."""
    record: dict[str, Any] = {"type": part.name}
    changed = changed_settings(part)
    for key, value in _settings(part).items():
        if key in without:
            continue
        if _holds_parts(value):
            value = [record_of(factor) for factor in value]
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if key in changed:
            record[key] = value if _is_json(value) else f"<{type(value).__name__}>"
        elif _is_json(getattr(part, key)):
            record[key] = value
    return record


def factors_of(part: Component) -> list[Component]:
    """The factors that its settings list."""
    return [factor for value in _settings(part).values() if _holds_parts(value) for factor in value]


def _adjusted(kind: Kind, part: Component, settings: dict[str, Any]) -> Component:
    if not isinstance(part, KINDS[kind]):
        raise InputError(f"is {type(part).__name__}, which is no {kind}; give one")
    if any(isinstance(getattr(part, key), dataclasses.Field) for key in vars(type(part))):
        raise InputError(
            f"{type(part).__name__} has settings but is no dataclass; put "
            "@dataclass(frozen=True, kw_only=True) or @nrsfm.register(NAME) above it"
        )
    check_keys(settings, list(_settings(part)))
    return dataclasses.replace(part, **settings) if settings else part


def _factors(key: str, sections: Any) -> list[Any]:
    factors = []
    for index, section in enumerate(sections if isinstance(sections, list) else [sections]):
        with blaming(f"{key}.{index}"):
            factors.append(parse_section("factor", section))
    return factors


def _settings(part: Component) -> dict[str, Any]:
    return {f.name: plain(getattr(part, f.name)) for f in dataclasses.fields(part) if f.init}


def _listed(value: Any) -> Any:
    return [section_of("factor", factor) for factor in value] if _holds_parts(value) else value


def _holds_parts(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, Component) for item in value)


def _is_json(value: Any) -> bool:
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        return False
    return True
