"""What a reviewer may correct, and the append-only file that keeps it. docs/review.md specifies the file.

A correction names times, never rows or alarm ids, so it still holds after the same input is analysed again.
"""

import json
import math
import os
import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Self

from qtvlive.config import Section
from qtvlive.errors import InputError, suggestion
from qtvlive.store.files import sync_folder
from qtvlive.store.layout import json_line
from qtvlive.text import utc_text

FILE = "corrections.jsonl"
FORMAT = 1
Label = Literal["N", "S", "V", "P", "Q"]
_LOCK_WAIT_S = 10
_T_END_MS = (80, 900)  # after the R peak


@dataclass(frozen=True)
class Correction(Section):
    """Fields that end in `_s` are times of the recording."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(map(math.isfinite, self.span)) or self.span[0] > self.span[1]:
            raise InputError(f"{self.name} has the times {self.span}; give a start, and an end after it")

    @property
    def span(self) -> tuple[float, float]:
        raise NotImplementedError

    @property
    def text(self) -> str:
        raise NotImplementedError

    def shifted(self, by_s: float) -> Self:
        def moved(value: Any) -> Any:
            return tuple(map(moved, value)) if isinstance(value, tuple) else round(value + by_s, 5)

        times = {each.name: getattr(self, each.name) for each in fields(self) if each.name.endswith("_s")}
        return replace(self, **{name: moved(value) for name, value in times.items()}) if by_s else self


@dataclass(frozen=True)
class _AtTime(Correction):
    time_s: float

    @property
    def span(self) -> tuple[float, float]:
        return self.time_s, self.time_s


@dataclass(frozen=True)
class _OverSpan(Correction):
    start_s: float
    end_s: float

    @property
    def span(self) -> tuple[float, float]:
        return self.start_s, self.end_s


@dataclass(frozen=True)
class OfBeats(Correction):
    times_s: tuple[float, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        if list(self.times_s) != sorted(self.times_s):
            raise InputError(f"the times of {self.name} are out of order; sort them")

    @property
    def span(self) -> tuple[float, float]:
        return (self.times_s[0], self.times_s[-1]) if self.times_s else (math.nan, math.nan)

    @property
    def _beats(self) -> str:
        return "1 beat" if len(self.times_s) == 1 else f"{len(self.times_s)} beats"


@dataclass(frozen=True)
class Relabel(OfBeats):
    name = "relabel"
    label: Label

    @property
    def text(self) -> str:
        return f"{self._beats} relabelled {self.label}"


@dataclass(frozen=True)
class DeleteBeats(OfBeats):
    name = "delete_beats"

    @property
    def text(self) -> str:
        return f"{self._beats} deleted"


@dataclass(frozen=True)
class AddBeat(_AtTime):
    name = "add_beat"
    label: Label

    @property
    def text(self) -> str:
        return f"beat {self.label} added"


@dataclass(frozen=True)
class Exclude(_OverSpan):
    name = "exclude"
    note: str = ""

    @property
    def text(self) -> str:
        return _noted(f"{self.end_s - self.start_s:.1f} s excluded", self.note)


@dataclass(frozen=True)
class MoveTEnd(_OverSpan):
    """The reviewer saw the average of some beats, and put its T end at `t_end_ms` after the R peak.

    That place is kept, not only the shift, as another analysis may have put its own mark elsewhere.
    """

    name = "t_end"
    seen_from_s: float
    seen_until_s: float
    t_end_ms: float
    shift_ms: float  # used where the beats that were seen are not at hand

    def __post_init__(self) -> None:
        super().__post_init__()
        low, high = _T_END_MS
        if not low <= self.t_end_ms <= high or abs(self.shift_ms) > high:
            raise InputError(f"the T end is {self.t_end_ms:g} ms after the R peak; place it from {low} to {high} ms")

    @property
    def text(self) -> str:
        return f"T end moved by {self.shift_ms:+.0f} ms, to {self.t_end_ms:.0f} ms after the R peak"


@dataclass(frozen=True)
class Verdict(_AtTime):
    """On the alarm of this kind that was raised at `time_s`."""

    name = "verdict"
    alarm: str
    verdict: Literal["true", "false", "unsure"]
    note: str = ""

    @property
    def text(self) -> str:
        return _noted(f"{self.alarm} alarm judged {self.verdict}", self.note)


@dataclass(frozen=True)
class KeepStrip(_AtTime):
    """The report shows the ECG around `time_s`."""

    name = "strip"
    note: str = ""

    @property
    def text(self) -> str:
        return _noted("strip added to the report", self.note)


_TYPES = {each.name: each for each in (Relabel, DeleteBeats, AddBeat, Exclude, MoveTEnd, Verdict, KeepStrip)}


def _noted(text: str, note: str) -> str:
    return f"{text}: {note}" if note else text


def correction_from(name: str, values: Mapping[str, Any]) -> Correction:
    if name not in _TYPES:
        raise InputError(f'there is no correction "{name}"; {suggestion(name, _TYPES)}')
    return _TYPES[name].from_dict(values)


class Entry(NamedTuple):
    id: str
    who: str
    utc: str
    correction: Correction


def new_id() -> str:
    return secrets.token_hex(8)


class CorrectionFile:
    """The corrections in a folder. Only those made for the input with this `identity` stand; the others are kept."""

    def __init__(self, folder: Path, identity: str) -> None:
        self.path, self._identity = folder / FILE, identity
        self.standing: list[Entry] = []
        self.notes: list[str] = []
        self._read_state: tuple[int, int] | None = None
        self._entries: dict[str, Entry] = {}
        self.refresh()

    def refresh(self) -> bool:
        """Read the file again if anyone has written to it, and say whether they have."""
        try:
            status = self.path.stat() if self.path.exists() else None
            state = status and (status.st_size, status.st_mtime_ns)
            if state == self._read_state:
                return False
            self._take(self._lines())
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}; check its permissions") from None
        self._read_state = state
        return True

    def exists(self) -> bool:
        return self.path.exists()

    def add(self, correction: Correction, who: str, entry_id: str | None = None) -> str:
        """Returns its id once it is on the disk."""
        entry_id = entry_id or new_id()
        values = {each.name: getattr(correction, each.name) for each in fields(correction)}
        self._append([self._line(entry_id, who, correction.name, values)])
        return entry_id

    def undo(self, entry_id: str, who: str) -> None:
        self._append([self._line(new_id(), who, "undo", {"id": entry_id})])

    def inherit(self, other: "CorrectionFile") -> None:
        """Take over the lines of a recording that this folder is an analysis of."""
        own = {line["id"] for line in self._lines() if line and line["input"] == self._identity}
        theirs = (line for line in other._lines() if line and line["input"] == other._identity)
        if new := [line | {"input": self._identity} for line in theirs if line["id"] not in own]:
            self._append(new)

    def _line(self, entry_id: str, who: str, name: str, values: Mapping[str, Any]) -> dict[str, Any]:
        stamp = {"format": FORMAT, "id": entry_id, "utc": utc_text(time.time()), "who": who}
        return stamp | {"input": self._identity, "correction": name, "values": values}

    def _lines(self) -> list[dict[str, Any] | None]:
        """None stands for a damaged line. A last one that a crash tore is no damage: it was never confirmed."""
        *whole, last = (self.path.read_bytes() if self.path.exists() else b"").split(b"\n")
        return [*(_parsed(line) for line in whole if line.strip()), *filter(None, [_parsed(last)])]

    def _take(self, lines: Sequence[Mapping[str, Any] | None]) -> None:
        own = [line for line in lines if line and line["input"] == self._identity]
        standing: dict[str, Entry] = {}
        unread, foreign = lines.count(None), len(lines) - lines.count(None) - len(own)
        for line in own:
            try:
                if line["correction"] == "undo":
                    standing.pop(line["values"]["id"], None)
                else:
                    standing[line["id"]] = self._entries.get(line["id"]) or Entry(
                        line["id"], line["who"], line["utc"], correction_from(line["correction"], line["values"])
                    )
            except (InputError, LookupError, TypeError):
                unread += 1
        self._entries, self.standing = standing, list(standing.values())
        self.notes = [
            *[f"{FILE} has {unread} line(s) that are damaged or from a later release, left out"] * bool(unread),
            *[f"{FILE} has {foreign} line(s) for a different input; they are kept, but not applied"] * bool(foreign),
        ]

    def _append(self, lines: Sequence[Mapping[str, Any]]) -> None:
        from filelock import FileLock

        lock = FileLock(self.path.with_name(f".{FILE}.lock"), timeout=_LOCK_WAIT_S)
        try:
            with lock, open(self.path, "a+b", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
                file.seek(max(0, file.seek(0, os.SEEK_END) - 1))
                after_torn = b"" if file.read(1) in (b"", b"\n") else b"\n"
                file.write(after_torn + b"".join(map(json_line, lines)))
                file.flush()
                os.fsync(file.fileno())
            sync_folder(self.path.parent)
        except OSError as error:
            cause = error.strerror or "another program holds its lock"
            raise InputError(f"not saved: cannot write {self.path} ({cause}); put that right and try again") from None
        self.refresh()


def _parsed(line: bytes) -> dict[str, Any] | None:
    try:
        found = json.loads(line)
        texts = (found[name] for name in ("id", "utc", "who", "input", "correction"))
        is_whole = all(isinstance(text, str) for text in texts) and isinstance(found["values"], dict)
        return found if is_whole and found["format"] == FORMAT else None
    except (LookupError, TypeError, ValueError):
        return None
