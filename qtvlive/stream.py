"""What flows between the parts: a source's description, then its samples on one unbroken timeline."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

LATEST_S = 2.0**40  # the end of any timeline: later times are too coarse, as floats, to hold a QT
THEIRS_STALE_S = 12.0  # after which a hospital monitor's last word no longer holds
UNKNOWN_DATE = date.min  # that of a start time whose file gives only the time of day


WaveKind = Literal["pressure", "pleth", "respiration"]  # the pressure is arterial


@lru_cache(64)
def _fraction(share: float) -> Fraction:
    return Fraction(share).limit_denominator(100_000)


class Wave(NamedTuple):
    """A channel that is no ECG. A source has at most one of each kind."""

    name: str
    kind: WaveKind
    fs: float  # its own rate, which is no higher than the ECG's
    unit: str = ""  # empty if its size means nothing

    def share_of(self, fs: float) -> Fraction:
        """Its rate over the ECG's. Both count from sample 0, so ECG sample `i` holds its value `floor(i * share)`."""
        return _fraction(self.fs / fs)

    def thinned(self, held: NDArray[Any], start: int, fs: float, *, with_first: bool = True) -> NDArray[Any]:
        """Each value once, from a column of blocks that begins at `start`. The first may have begun before that."""
        ours, ecgs = self.share_of(fs).as_integer_ratio()
        first, phase = divmod(start * ours, ecgs)
        skipped = 0 if with_first else (start - 1) * ours // ecgs + 1 - first
        numbers = np.arange(skipped, (phase + (len(held) - 1) * ours) // ecgs + 1 if len(held) else 0)
        return held[np.maximum(0, -((phase - numbers * ecgs) // ours))]

    def tracing(self, start: int, fs: float, values: NDArray[Any]) -> "Tracing":
        """Of values that were thinned from this sample on."""
        return Tracing(*self, start * self.share_of(fs) // 1 / self.fs, values)


class Tracing(NamedTuple):
    """A stretch of a wave at its own rate, NaN where it is absent."""

    name: str
    kind: WaveKind
    fs: float
    unit: str
    first_s: float
    values: NDArray[Any]


@dataclass(frozen=True)
class SourceInfo:
    """What is known of a source before its first sample."""

    name: str
    kind: Literal["live", "replay", "simulated"]
    fs: float
    lead_names: tuple[str, ...]
    start_sample: int = 0  # the first block's place in the input, under --start
    end_sample: int | None = None  # where the blocks will end, if known
    rails_mv: tuple[tuple[float, float], ...] | None = None  # lowest and highest value of each lead
    calibrated: bool = True  # False when the samples are not known to be in mV
    notes: tuple[str, ...] = ()  # choices and caveats, always shown to the user
    no_variability: str | None = None  # why this source cannot support QT variability
    files: tuple[Path, ...] = ()  # what it reads, for the input's hash
    speeds: tuple[tuple[float, float], ...] = ()  # (from time_s, speed): the pace that suits it if the user sets none
    settings: Mapping[str, Any] | None = None  # the Config that a recording was made with
    simulator: bool = False  # a live link with no patient at its other end
    device: str = ""  # what tells a live source's amplifier from any other, if anything does
    start_time: datetime | None = None  # of sample 0, also under --start; naive if the file names no time zone
    waves: tuple[Wave, ...] = ()
    burst_s: float = 0.0  # of samples that a live source sends at once

    @property
    def origin(self) -> str:
        """The kind that outputs show. Only `live` may be taken for a patient."""
        return "simulated" if self.simulator else self.kind

    def after(self, action: "Action") -> "SourceInfo":
        """With the name that a `change_lead` gives. Any other action leaves it as it is."""
        lead, name, names = action.arguments.get("lead"), action.arguments.get("name"), self.lead_names
        if action.name == "change_lead" and isinstance(lead, int) and 0 < lead <= len(names) and isinstance(name, str):
            return replace(self, lead_names=(*names[: lead - 1], name, *names[lead:]))
        return self


def names_in_turn(each: Iterable[Sequence[str]]) -> tuple[str, ...]:
    """For a stretch in which the leads had each of these names: `II/V` was II, and then V."""
    return tuple("/".join(dict.fromkeys(names)) for names in zip(*each, strict=True))


@dataclass(frozen=True, eq=False)
class Block:
    """Samples in mV, shape (n, leads), NaN where invalid. A live source with nothing new gives an empty one."""

    samples: NDArray[np.float64]
    lead_off: NDArray[np.bool_] | None = None  # the device's own flags, same shape
    # Shape (n, waves), NaN where absent. Each value is held until its wave's next, so a block can be cut anywhere.
    waves: NDArray[np.float64] | None = None
    paced: NDArray[np.bool_] | None = None  # shape (n,): where the source has marked a pacemaker's pulse

    def part(self, rows: slice) -> "Block":
        flags = (None if each is None else each[rows] for each in (self.lead_off, self.waves, self.paced))
        return Block(self.samples[rows], *flags)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Gap:
    """Samples that the link lost. Time passes, but nothing is known of the patient or the leads."""

    samples: int


@dataclass(frozen=True)
class Action:
    """A call on the monitor between two samples: the method's name and its arguments, as JSON can hold them."""

    name: str
    arguments: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Notice:
    """A technical condition starts or ends, as seen by a source or an output.

    `kind` is an alarm kind, `confirm_patient`, or `info` for a line in the event list.
    """

    kind: str
    active: bool
    detail: str = ""
    spoils: tuple[str, ...] = ()  # what the condition has made wrong, in the words of Monitor.withhold


ALARMS_UNKNOWN = ("(not known)",)  # in place of a hospital monitor's alarms, while it does not tell them


@dataclass(frozen=True)
class Theirs:
    """What a hospital monitor itself says at this moment. It is shown and kept as theirs, and decides nothing."""

    hr_bpm: float | None = None
    qt_ms: float | None = None
    qtc_ms: float | None = None
    alarms: tuple[str, ...] = ()  # in its own words

    @property
    def alarms_text(self) -> str:
        return "; ".join(self.alarms)


Item = Block | Gap | Action | Notice | Theirs
