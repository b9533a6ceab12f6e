"""What a reviewer may correct. docs/review.md specifies each.

A correction names times, never rows or alarm ids, so it still holds after the same input is analysed again.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import msgspec

from qtvlive.errors import InputError, suggestion

Label = Literal["N", "S", "V", "P", "Q"]
_T_END_MS = (80, 900)  # after the R peak


@dataclass(frozen=True)
class Correction:
    """Fields that end in `_s` are times of the recording."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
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

        times = {name: moved(value) for name, value in vars(self).items() if name.endswith("_s")}
        return replace(self, **times) if by_s else self

    def within(self, start_s: float, end_s: float) -> Self | None:
        """Its share of that time, which one recording of a stay keeps."""
        return self if start_s <= self.span[0] <= end_s else None

    def with_share(self, later: Self) -> Self:
        return self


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

    def within(self, start_s: float, end_s: float) -> Self | None:
        first_s, last_s = max(self.start_s, start_s), min(self.end_s, end_s)
        return replace(self, start_s=first_s, end_s=last_s) if first_s <= last_s else None

    def with_share(self, later: Self) -> Self:
        return replace(self, end_s=max(self.end_s, later.end_s))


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

    def within(self, start_s: float, end_s: float) -> Self | None:
        times_s = tuple(time_s for time_s in self.times_s if start_s <= time_s <= end_s)
        return replace(self, times_s=times_s) if times_s else None

    def with_share(self, later: Self) -> Self:
        return replace(self, times_s=tuple(sorted({*self.times_s, *later.times_s})))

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
    try:
        correction: Correction = msgspec.convert(values, _TYPES[name])
    except msgspec.ValidationError as error:
        raise InputError(f"this is no {name} correction: {error}") from None
    return correction


class Saved(NamedTuple):
    id: str
    who: str
    utc: str
    correction: Correction

    @property
    def changes_beats(self) -> bool:
        return not isinstance(self.correction, Verdict | KeepStrip)
