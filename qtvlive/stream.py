"""What flows between the parts: a source's description, then its samples on one unbroken timeline."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

LATEST_S = 2.0**40  # the end of any timeline: later times are too coarse, as floats, to hold a QT
UNKNOWN_DATE = date.min  # that of a start time whose file gives only the time of day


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

    @property
    def origin(self) -> str:
        """The kind that outputs show. Only `live` may be taken for a patient."""
        return "simulated" if self.simulator else self.kind


@dataclass(frozen=True, eq=False)
class Block:
    """Samples in mV, shape (n, leads), NaN where invalid. A live source with nothing new gives an empty one."""

    samples: NDArray[np.float64]
    lead_off: NDArray[np.bool_] | None = None  # the device's own flags, same shape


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
    spoils: tuple[str, ...] = ()  # what `samples_lost` has made wrong, in the words of Monitor.withhold


Item = Block | Gap | Action | Notice
