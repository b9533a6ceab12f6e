"""Settings as frozen dataclasses that check themselves, and how to build them from plain tables."""

import dataclasses
import math
import types
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, Literal, Self, TypeVar, Union, get_args, get_origin, get_type_hints

from qtvlive.errors import InputError, suggestion

T = TypeVar("T")
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text in quotes"}
_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def between(low: float, high: float, default: T) -> T:
    """A numeric setting with its allowed range."""
    return dataclasses.field(default=default, metadata={"range": (low, high)})


@dataclasses.dataclass(frozen=True)
class Section:
    """A table of settings. Fields may be numbers, text, choices, sections, or tuples of these."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = _checked(field.name, getattr(self, field.name), _hints(type(self))[field.name])
            low, high = field.metadata.get("range", (-math.inf, math.inf))
            if isinstance(value, int | float) and not low <= value <= high:
                raise InputError(f"{field.name} is {value:g}; give a value from {low:g} to {high:g}")
            object.__setattr__(self, field.name, value)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any]) -> Self:
        """Build from nested tables as TOML or JSON gives them. Keys left out keep their defaults."""
        fields = {field.name: field for field in dataclasses.fields(cls)}
        for key in table:
            if key not in fields:
                raise InputError(f"{key} is not a setting; {suggestion(str(key), fields)}")
        for name, field in fields.items():
            if name not in table and field.default is field.default_factory:  # both MISSING
                raise InputError(f"{name} is missing; add it")
        return cls(**table)

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def changed(self, table: Mapping[str, Any]) -> Self:
        """A copy with some settings replaced, as in `config.changed({"limits": {"tachy_bpm": 130}})`."""
        return self.from_dict(_merged(self.to_dict(), table))


def _merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for key, value in new.items():
        both_tables = isinstance(value, Mapping) and isinstance(old.get(key), Mapping)
        merged[key] = _merged(old[key], value) if both_tables else value
    return merged


def _checked(name: str, value: Any, hint: Any) -> Any:
    origin, options = get_origin(hint), get_args(hint)
    if origin in (Union, types.UnionType):
        return _checked_union(name, value, options)
    if origin is Literal:
        if value not in options:
            raise InputError(f"{name} cannot be {value!r}; {suggestion(str(value), options)}")
        return value
    if origin is tuple:
        if not isinstance(value, list | tuple):
            raise InputError(f"{name} is {value!r}; give a list in square brackets")
        return tuple(_checked(name, item, options[0]) for item in value)
    if issubclass(hint, Section):
        return value if isinstance(value, hint) else _checked_section(name, value, hint)
    if hint is float and type(value) is int:
        return float(value)
    if not isinstance(value, hint) or isinstance(value, bool) != (hint is bool):
        raise InputError(f"{name} is {value!r}; give {_WORDS[hint]}")
    return value


def _checked_union(name: str, value: Any, options: tuple[Any, ...]) -> Any:
    if type(value) in options:
        return value
    return _checked(name, value, options[0])


def _checked_section(name: str, value: Any, section: type[Section]) -> Section:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} is {value!r}; write it as a table, [{name}]")
    try:
        return section.from_dict(value)
    except InputError as error:
        which = f'in "{value["name"]}", ' if "name" in value and "name" in _hints(section) else ""  # as beds have
        raise InputError(f"{which}{name}.{error}") from None
