"""What a bed hands to its outputs, and what it expects of them.

For each patient an output is opened, handed messages in the order in which things happened, and closed. The calls
come from a worker thread, one at a time, so they may block without holding up the monitor.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple

from qtvlive.alarms.annunciator import Annunciation
from qtvlive.config import Config
from qtvlive.events import Event, Window
from qtvlive.status import Status
from qtvlive.store.journal import Journal
from qtvlive.stream import Action, Block, Gap, Notice, SourceInfo, Theirs


class Stamp(NamedTuple):
    """One instant on three clocks. For a live source it is when that sample arrived, not when it was analysed."""

    sample: int  # the count of the next sample, from the input's first, gaps included
    utc: float  # as time.time()
    monotonic: float  # as time.monotonic()


@dataclass(frozen=True)
class Admission:
    """One patient in one bed, and the new Monitor that watches them. Alarm ids start again with each."""

    info: SourceInfo  # start_sample is this patient's first sample
    config: Config  # as it stands now; later changes come as Actions
    bed: str
    patient: str | None
    stamp: Stamp
    journal: Journal | None = None  # of the stay, if it is kept on disk
    standby: bool = False  # the bed has no patient


@dataclass(frozen=True)
class Identified:
    """A person has said who the patient of this admission is. An output that does not want this is opened again."""

    stamp: Stamp
    patient: str | None


@dataclass(frozen=True)
class Given:
    """What the engine was given. The stamp is that of the item's end, and its events follow it."""

    stamp: Stamp
    item: Block | Gap | Action


@dataclass(frozen=True)
class Quoted:
    """What a hospital monitor itself says. Only an output that asks for it gets it, and none that sends may."""

    stamp: Stamp
    theirs: Theirs


@dataclass(frozen=True)
class Reported:
    """An event of the engine, or an alarm of the annunciator (their ids start at tracker.FIRST_ID)."""

    stamp: Stamp
    event: Event


@dataclass(frozen=True)
class Announced:
    """An alarm was raised, escalated, latched, acknowledged, silenced, hidden or ended. Follows its Reported."""

    stamp: Stamp
    annunciation: Annunciation
    again: bool = False  # it is from before this admission


@dataclass(frozen=True)
class Noted:
    """A key press or a remark for the log.

    `what` is acknowledge, silence, mark, dose, limits, qt, relearn, reset_baseline, confirm_patient, patient_confirmed,
    theirs (the hospital monitor's alarms have changed) or info.
    """

    stamp: Stamp
    what: str
    text: str = ""
    who: str = ""  # gave the command


@dataclass(frozen=True)
class Tick:
    """The present values. One comes every half second of wall time, also while no data arrives, and one at the end."""

    stamp: Stamp
    status: Status | None  # None while the values would be stale
    window: Window | None  # the newest; None before the first, and while stale
    stale: str | None  # why there are no present values
    baseline_state: Mapping[str, Any]  # for Monitor.restore_baseline
    config: Config | None = None  # as it stands now
    interruption: str | None = None  # why the window does not describe the present heart, as in VT


@dataclass(frozen=True)
class Lost:
    """The output fell so far behind a live source that messages were dropped here. The bed raises the alarm."""

    stamp: Stamp  # of the last one dropped
    messages: int
    samples: int  # in the dropped blocks and gaps


Message = Identified | Given | Quoted | Reported | Announced | Noted | Tick | Lost
Report = Callable[[Notice], None]


class Output(ABC):
    """Its constructor checks the settings and raises InputError. One instance serves one bed, patient after patient.

    An OSError from open, handle or close raises the `trouble` alarm, and any other exception raises `fault`. The
    output is then closed, and opened again after a while with a fresh Admission stamp. It is then told again of
    the alarms that are on or latched. An output that can do better catches its own errors and calls `report`.
    """

    name: ClassVar[str]  # for alarm details, as in "HL7"
    trouble: ClassVar[Literal["storage", "link"]] = "link"
    wants: ClassVar[tuple[type[Message], ...]] = (Identified, Given, Reported, Announced, Noted, Tick)  # and Lost
    wants_samples: ClassVar[bool] = True  # or else, of what is Given, only the actions
    wants_beats: ClassVar[bool] = True  # or else, of what is Reported, only windows and alarms
    can_wait: ClassVar[bool] = False  # until the next tick, for samples and beats
    in_standby: ClassVar[bool] = False  # whether it is open while the bed has no patient
    idle_until = 0.0  # monotonic. Ticks before then wait in the queue until something else wakes a worker

    def adjust(self, block: Block) -> Block:
        """Change a block before the engine sees it, as to round it to a file's grid. Runs on the bed's loop."""
        return block

    @abstractmethod
    def open(self, admission: Admission, report: Report) -> None:
        """Any thread may call `report`, with Notice(self.trouble, active, detail) or Notice("info", True, text)."""

    @abstractmethod
    def handle(self, message: Message) -> None:
        """Take the next message."""

    @abstractmethod
    def close(self) -> None:
        """Flush and release everything, within a few seconds."""

    def undelivered(self) -> list[str]:
        """The titles of this patient's high alarms that have not reached their receiver. Any thread may ask."""
        return []

    def finish(self) -> None:  # noqa: B027 - most keep nothing between patients
        """It is closed, and will not be opened again."""
