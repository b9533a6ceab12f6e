"""The lines of an events.jsonl."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Union, get_args, get_type_hints

import msgspec

from qtvlive.events import Alarm, Beat, Event, LeadValues, Window
from qtvlive.store.layout import json_line

EVENT_NAMES: dict[type, str] = {Beat: "beat", Window: "window", Alarm: "alarm"}
REQUIRED: dict[type, tuple[str, ...]] = {
    Beat: ("time_s", "label"),
    Window: ("time_s", "pairs"),
    Alarm: ("id", "kind", "priority", "raised_s"),
    LeadValues: ("time_s", "lead", "number"),
}


def _field_types(kind: type) -> dict[str, type]:
    types = {name: get_args(hint) or (hint,) for name, hint in get_type_hints(kind).items() if name != "leads"}
    return {name: next((each for each in (bool, float, int) if each in own), str) for name, own in types.items()}


FIELD_TYPES = {kind: _field_types(kind) for kind in REQUIRED}  # bool, float, int or str, where not absent


def _line_type(kind: Any) -> Any:
    """Fields that another release added are passed over, and those that it lacked are absent."""
    fields: list[Any] = [
        (name, own) if name in REQUIRED[kind] else (name, own | None, None) for name, own in FIELD_TYPES[kind].items()
    ]
    if kind is LeadValues:
        return msgspec.defstruct(kind.__name__, fields, kw_only=True, gc=False)
    fields += [("leads", tuple[_line_type(LeadValues), ...], ())] if kind is Window else []  # type: ignore[misc]
    return msgspec.defstruct(kind.__name__, fields, tag_field="event", tag=EVENT_NAMES[kind], kw_only=True, gc=False)


_KINDS = {_line_type(kind): kind for kind in EVENT_NAMES}
_DECODER = msgspec.json.Decoder(Union[tuple(_KINDS)])  # noqa: UP007


def event_line(event: Event) -> bytes:
    """Unrounded, so that a stored event equals the one that was reported."""
    return json_line({"event": EVENT_NAMES[type(event)], **_present(event)})


def _present(row: Event | LeadValues) -> dict[str, Any]:
    present = {name: value for name, value in row._asdict().items() if value is not None}
    return present | {"leads": [*map(_present, row.leads)]} if isinstance(row, Window) else present


def parse_events(data: bytes) -> tuple[dict[type, list[Any]], int]:
    """For each kind of event, objects that have its fields; and how many lines are damaged."""
    damaged = 0
    try:
        found = _DECODER.decode_lines(data)
    except (msgspec.DecodeError, ValueError):
        found = []
        for line in filter(bytes.strip, data.split(b"\n")):
            try:
                found.append(_DECODER.decode(line))
            except (msgspec.DecodeError, ValueError):
                damaged += not _is_of_a_later_kind(line)
    return {kind: [each for each in found if type(each) is own] for own, kind in _KINDS.items()}, damaged


def as_events(kind: Any, parsed: Iterable[Any]) -> list[Any]:
    events = [kind._make(msgspec.structs.astuple(each)) for each in parsed]
    return [x._replace(leads=tuple(as_events(LeadValues, x.leads))) for x in events] if kind is Window else events


def stored_windows(path: Path) -> list[Window]:
    """For a bed that goes on from a recording, and so has no use for its beats."""
    with suppress(OSError), path.open("rb") as file:
        return as_events(Window, parse_events(b"".join(line for line in file if b'"window"' in line))[0][Window])
    return []


def _is_of_a_later_kind(line: bytes) -> bool:
    with suppress(LookupError, TypeError, ValueError, msgspec.DecodeError):
        return msgspec.json.decode(line)["event"] not in EVENT_NAMES.values()
    return False
