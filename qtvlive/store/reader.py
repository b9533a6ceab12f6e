"""Reads a recording, be it finished, cut short by a crash, or still being written."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Event, Window
from qtvlive.store import layout
from qtvlive.stream import SourceInfo

T = TypeVar("T")

# What a note of each kind must hold. Other kinds come from later releases, and are passed over.
_NOTE_FIELDS: dict[str, dict[str, type]] = {
    "clock": {"utc": str},
    "gap": {"samples": int},
    "lost": {"samples": int},
    "lead_off": {"leads": list},
    "action": {"name": str, "arguments": dict},
    "log": {"what": str, "text": str},
    "alarm": {"id": int, "state": str},
    "end": {},
}


@dataclass(frozen=True)
class Note:
    """Something that happened just before `sample`."""

    sample: int
    kind: str
    fields: Mapping[str, Any]

    @property
    def is_known_action(self) -> bool:
        """A file may make no other call on the monitor."""
        allowed = layout.ACTIONS.get(self.fields["name"]) if self.kind == "action" else None
        return allowed is not None and set(self.fields["arguments"]) <= allowed


class Recording:
    """`info` describes the source as it was recorded, and ends where the samples do."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._damaged_lines: dict[str, int] = {}
        if not layout.is_recording(folder):
            raise InputError(f"{folder} is not a recording: it has no {layout.DESCRIPTION}; name a recording's folder")
        try:
            self._describe(json.loads((folder / layout.DESCRIPTION).read_bytes()))
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}; check the recording's folder") from None
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(
                f"{folder / layout.DESCRIPTION} is damaged ({error!r}); the samples still open as {layout.HEADER}"
            ) from None

    def _describe(self, description: Mapping[str, Any]) -> None:
        if description["format"] != layout.FORMAT:
            raise InputError(f"{self.folder} is a recording of format {description['format']}; upgrade qtvlive")
        self.version: str = description["qtvlive"]
        self.bed: str = description["bed"]
        self.patient: str | None = description["patient"]
        self.started_utc = layout.utc_seconds(description["started_utc"])
        self.continues = self.folder.resolve().parent / description["continues"] if description["continues"] else None
        self.config = stored_config(description["settings"])
        self._step = 1 / description["gain"]
        source = {name: _tuples(description["source"][name]) for name in layout.SOURCE_FIELDS}
        self._frame_bytes = layout.SAMPLE_BYTES * len(source["lead_names"])
        frames = (self.folder / layout.SIGNAL).stat().st_size // self._frame_bytes
        self.end_sample: int = source["start_sample"] + frames
        self.start_s: float = source["start_sample"] / source["fs"]
        self.end_s: float = self.end_sample / source["fs"]
        started = description["source"].get("start_time")
        start_time = datetime.fromisoformat(started) if started else None
        self.info = SourceInfo(**source, end_sample=self.end_sample, start_time=start_time)

    def files(self) -> tuple[Path, ...]:
        """Those that a replay reads."""
        return tuple(self.folder / name for name in (layout.DESCRIPTION, layout.SIGNAL, layout.NOTES))

    def samples(self, start: int, stop: int) -> NDArray[np.float64]:
        """In mV, NaN where invalid. The span is counted as in the notes, and must lie within the recording."""
        leads = len(self.info.lead_names)
        offset = (start - self.info.start_sample) * self._frame_bytes
        steps = np.fromfile(self.folder / layout.SIGNAL, layout.SAMPLE_TYPE, (stop - start) * leads, offset=offset)
        return np.where(steps == layout.INVALID, np.nan, steps * self._step).reshape(-1, leads)

    @cached_property
    def notes(self) -> list[Note]:
        """In order of sample. Those whose samples never reached the disk are left out."""
        notes = self._read(layout.NOTES, self._note_from)
        kept = (note for note in notes if self.info.start_sample <= note.sample <= self.end_sample)
        return sorted(kept, key=lambda note: note.sample)

    def notes_of(self, *kinds: str) -> list[Note]:
        return [note for note in self.notes if note.kind in kinds]

    def events(self) -> Iterator[Event]:
        """As they were reported at the time, the annunciator's alarms among them."""
        return self._read(layout.EVENTS, layout.event_from)

    def windows(self) -> list[Window]:
        """Many times quicker than picking them from the events."""
        events = self._read(layout.EVENTS, layout.event_from, holding=b'"window"')
        return [event for event in events if isinstance(event, Window)]

    def baseline_state(self) -> Mapping[str, Any] | None:
        """The patient's baselines as last stored, for `Monitor.restore_baseline`."""
        if not (self.folder / layout.BASELINE).exists():
            return None
        return next(self._read(layout.BASELINE, lambda fields: dict(fields["state"])), None)

    def utc_at(self, time_s: float) -> float:
        """From the latest clock note before it, as the sampling rate is never quite the nominal one."""
        anchors = self._anchors
        at_s, utc = anchors[max(0, int(np.searchsorted(anchors[:, 0], time_s, side="right")) - 1)]
        return float(utc + time_s - at_s)

    def time_at(self, utc: float) -> float:
        """The reverse of `utc_at`."""
        anchors = self._anchors
        at_s, then = anchors[max(0, int(np.searchsorted(np.maximum.accumulate(anchors[:, 1]), utc, side="right")) - 1)]
        return float(at_s + utc - then)

    def caveats(self) -> list[str]:
        """What keeps it from being a whole account, in the files read so far."""
        found = []
        if not self.notes_of("end"):
            found.append("the recording was not closed: it was cut short, or is still being written")
        if lost := self.notes_of("lost"):
            lost_s = sum(note.fields["samples"] for note in lost) / self.info.fs
            found.append(f"{lost_s:.1f} s that were monitored could not be stored; a replay has a gap there")
        return found + [f"{name} has {count} damaged line(s), left out" for name, count in self._damaged_lines.items()]

    @cached_property
    def _anchors(self) -> NDArray[np.float64]:
        fs = self.info.fs
        clocks = [(note.sample / fs, layout.utc_seconds(note.fields["utc"])) for note in self.notes_of("clock")]
        return np.array(clocks or [(self.start_s, self.started_utc)])

    def _note_from(self, fields: Mapping[str, Any]) -> Note | None:
        kind = fields["note"]
        if kind not in _NOTE_FIELDS:
            return None
        if not all(isinstance(fields[name], form) for name, form in {"sample": int, **_NOTE_FIELDS[kind]}.items()):
            raise TypeError
        if "utc" in fields:
            layout.utc_seconds(fields["utc"])
        if kind == "lead_off" and len(fields["leads"]) != len(self.info.lead_names):
            raise ValueError
        return Note(fields["sample"], kind, fields)

    def _read(self, name: str, parse: Callable[[Any], T | None], holding: bytes = b"") -> Iterator[T]:
        """A last line with no end was torn by a crash, which is no damage."""
        self._damaged_lines.pop(name, None)
        path = self.folder / name
        try:
            with path.open("rb") as file:
                for line in file:
                    try:
                        if line.endswith(b"\n") and holding in line and (parsed := parse(json.loads(line))):
                            yield parsed
                    except (LookupError, TypeError, ValueError):
                        self._damaged_lines[name] = self._damaged_lines.get(name, 0) + 1
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the recording's folder") from None


def stored_config(settings: Mapping[str, Any]) -> Config:
    """Settings that were added since take their defaults, and those unknown to this release are passed over."""
    return Config.from_dict(_known(settings, Config().to_dict()))


def _known(table: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _known(value, defaults[key]) if isinstance(defaults[key], Mapping) else value
        for key, value in table.items()
        if key in defaults
    }


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
