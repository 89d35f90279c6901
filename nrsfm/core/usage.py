"""Finding the settings that a run ignores.

A stage runs on copies of its parts that notice which settings are read. One that differs from its
default and is never read cannot have changed the result. So a part declares nothing, and only has
to read a setting where it acts, and not before.
"""

import dataclasses
import sys
from typing import Any, TypeVar

from nrsfm.core.parts import Component

Part = TypeVar("Part", bound=Component | None)

# Copying, checking, comparing or printing a part is no use of its settings.
_IDLE_READERS = {"replace", "_replace", "__post_init__", "__eq__", "__hash__", "__repr__"}


def changed_settings(part: Component) -> set[str]:
    """The keys whose values are not their defaults."""
    return {
        field.name
        for field in dataclasses.fields(part)
        if field.init and not _same(getattr(part, field.name), _default(field))
    }


def watched(part: Part) -> tuple[Part, set[str]]:
    """A copy of the part, and its changed keys. Each leaves the set when it is first read.

    Copies made of the copy by `dataclasses.replace` report to the same set.
    """
    if part is None or not (unread := changed_settings(part)):
        return part, set()
    watchers = {key: _watcher(key, getattr(part, key), unread) for key in unread}
    copy: Any = object.__new__(
        type(type(part).__name__, (type(part),), {"name": part.name, **watchers})
    )
    vars(copy).update(vars(part))
    return copy, unread


def _watcher(key: str, given: object, unread: set[str]) -> property:
    def read(part: object) -> object:
        value = vars(part)[key]
        if (
            key in unread
            and value is given
            and sys._getframe(1).f_code.co_name not in _IDLE_READERS
        ):
            unread.discard(key)
        return value

    return property(read, lambda part, value: vars(part).update({key: value}))


def _default(field: dataclasses.Field[Any]) -> object:
    return (
        field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    )


def _same(value: object, default: object) -> bool:
    # A plug-in's setting may be an array, whose comparison is no boolean.
    return value is default or (value == default) is True
