"""The part of an alarm's life that involves people and wall time.

The Monitor decides when a condition of the signal starts and ends. The annunciator decides what is shown and heard,
and raises the technical alarms that no signal can reveal. It has no thread and no clock of its own.

Every alarm starts URGENT and moves by the table below; a step that is not in the table changes nothing. Hiding and
silence are not states: they are worked out afresh from the alarms present, so neither can outlive its cause.
"""

import math
import secrets
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from itertools import count
from typing import Literal

from qtvlive.alarms.kinds import KINDS, LETHAL, PRIORITY_RANK
from qtvlive.alarms.tracker import FIRST_ID, Detail, Tracker, cleared
from qtvlive.events import Alarm, Priority

QUIET_S = 120.0
SAME_EPISODE_S = 60.0  # an alarm that was cut short, and is raised again within this, goes on as the same episode
_BEFORE_DOUBT = "; from before the patient may have changed"


class AlarmState(Enum):
    URGENT = auto()  # the condition lasts, and asks for attention
    ACKNOWLEDGED = auto()  # the condition lasts, and somebody has seen it
    LATCHED = auto()  # the condition ended before anybody saw it
    GONE = auto()


class Step(Enum):
    ACKNOWLEDGE = auto()
    REMIND = auto()  # the quiet time is over, the priority rose, or what hid it has gone
    END = auto()
    END_AND_LATCH = auto()
    RELEASE = auto()  # a new alarm of its kind took its place, or there is no screen to hold it on


LIFE_CYCLE = {
    (AlarmState.URGENT, Step.ACKNOWLEDGE): AlarmState.ACKNOWLEDGED,
    (AlarmState.URGENT, Step.END): AlarmState.GONE,
    (AlarmState.URGENT, Step.END_AND_LATCH): AlarmState.LATCHED,
    (AlarmState.ACKNOWLEDGED, Step.REMIND): AlarmState.URGENT,
    (AlarmState.ACKNOWLEDGED, Step.END): AlarmState.GONE,
    (AlarmState.ACKNOWLEDGED, Step.END_AND_LATCH): AlarmState.GONE,
    (AlarmState.LATCHED, Step.ACKNOWLEDGE): AlarmState.GONE,
    (AlarmState.LATCHED, Step.RELEASE): AlarmState.GONE,
}


@dataclass(frozen=True)
class Annunciation:
    """How one alarm stands."""

    alarm: Alarm  # its latest change
    state: Literal["active", "latched", "inactive"]
    acknowledged: bool = False
    silenced: bool = False
    hidden: bool = False  # behind a graver relative
    serial: int = 0  # counts a stay's alarms, whose ids start again with each Monitor
    escalations: int = 0
    episode: str = ""  # tells it from every other alarm, over beds and restarts. Empty once another has taken it over

    @property
    def name(self) -> str:
        """What is acknowledged. An alarm that has got worse has a new one, as nobody has seen that yet."""
        return f"{self.serial}.{self.escalations}" if self.escalations else str(self.serial)

    @property
    def sounding(self) -> bool:
        quiet = self.acknowledged or self.silenced or self.hidden or KINDS[self.alarm.kind].is_news
        return self.state != "inactive" and not quiet


@dataclass
class _Entry:
    alarm: Alarm
    serial: int
    episode: str
    state: AlarmState = AlarmState.URGENT
    escalations: int = 0
    acknowledged_at: float = 0.0
    cut_short_at: float = -math.inf  # when its Monitor was replaced, while it lasted
    is_held: bool = False  # latched only for as long as the next Monitor may raise it again
    was_acknowledged: bool = False
    hidden: bool = True  # until first shown, so that being raised and being uncovered are the same news

    def hold(self, *, acknowledged: bool) -> None:
        self.state, self.is_held, self.was_acknowledged = AlarmState.LATCHED, True, acknowledged

    def take(self, step: Step) -> None:
        self.state = LIFE_CYCLE.get((self.state, step), self.state)

    @property
    def lasts(self) -> bool:
        return self.state in (AlarmState.URGENT, AlarmState.ACKNOWLEDGED)

    def hides(self, other: "_Entry") -> bool:
        """What has ended never hides what goes on, and nothing hides a higher priority."""
        return (
            other.alarm.kind in KINDS[self.alarm.kind].hides
            and (self.lasts or not other.lasts)
            and PRIORITY_RANK[self.alarm.priority] >= PRIORITY_RANK[other.alarm.priority]
        )


class Annunciator:
    """One stay's alarms. `clock` gives wall seconds; `time_s` arguments are on the input's timeline."""

    def __init__(
        self, clock: Callable[[], float], *, latching: bool = True, ids: Iterator[int] | None = None, serial: int = 1
    ) -> None:
        self._clock = clock
        self.next_serial = serial
        self._latching = latching
        self._entries: dict[int, _Entry] = {}
        self._tracker = Tracker(ids=ids or count(FIRST_ID), clock=clock)  # of its own alarms
        self._own: dict[tuple[str, str], None] = {}  # the kinds and origins that it has had
        self._handed_on: dict[str, str] = {}  # by kind: the episodes that those will go on with
        self._silent_until = clock()
        self._told: dict[int, Annunciation] = {}
        self._ended: list[Annunciation] = []

    def observe(self, alarms: Iterable[Alarm]) -> None:
        """Take the Monitor's alarm events."""
        for alarm in alarms:
            self._apply(alarm)
        self._settle()

    def condition(self, kind: str, active: bool, detail: Detail, time_s: float, origin: str = "") -> list[Alarm]:
        """Say how a technical condition stands, as often as you like. Each origin has an alarm of its own."""
        if not active:
            alarms = self._tracker.end(kind, time_s, origin=origin)
        elif not (alarms := self._tracker.start(kind, detail, time_s, origin)) and detail:
            self._tracker.revise(kind, detail, origin)
            if alarm := self._tracker.current(kind, origin):
                self._entries[alarm.id].alarm = alarm
        if alarms:
            self._own[kind, origin] = None
            self.observe(alarms)
        return alarms

    def tick(self, time_s: float) -> list[Alarm]:
        """Let wall time pass: escalate its own alarms, and end the quiet of acknowledged ones."""
        now = self._clock()
        for entry in self._entries.values():
            if now - entry.acknowledged_at >= QUIET_S:
                entry.take(Step.REMIND)
            if entry.is_held and now - entry.cut_short_at >= SAME_EPISODE_S:
                entry.take(Step.RELEASE)
        escalated = self._tracker.escalate(time_s)
        self.observe(escalated)
        return escalated

    def hasten(self, kind: str) -> None:
        self._tracker.hasten(kind)

    def acknowledge(self, names: Collection[str] | None = None) -> list[Annunciation]:
        """Those with these names, or else all, and what they hide. Returns those that were in sight."""
        named = [entry for entry in self._entries.values() if names is None or self._describe(entry).name in names]
        seen = [self._describe(entry) for entry in named if not entry.hidden]
        for entry in self._entries.values():
            if any(other is entry or other.hides(entry) for other in named):
                entry.take(Step.ACKNOWLEDGE)
                entry.acknowledged_at = self._clock()
        self._settle()
        return sorted(seen, key=gravity, reverse=True)

    def silence(self, on: bool | None = None) -> None:
        """Start the timed silence, or end it early. By default, whichever is a change."""
        on = not self.silence_left_s if on is None else on
        self._silent_until = self._clock() + (QUIET_S if on else 0)

    def restore(
        self, alarm: Alarm, serial: int, episode: str | None, *, was_cut_short: bool, acknowledged: bool
    ) -> None:
        """One of an earlier run, that nobody has seen or that still lasted. It is no news to `changes`."""
        key = min([0, *self._entries]) - 1
        self._entries[key] = _Entry(alarm, serial, episode or _new_episode(), AlarmState.LATCHED)
        self._entries[key].cut_short_at = self._clock() if was_cut_short else -math.inf
        if acknowledged or not self._latching:
            self._entries[key].hold(acknowledged=acknowledged)
        self._settle()
        self._told = {key: self._describe(entry) for key, entry in self._entries.items()}

    def shift(self, by_s: float) -> None:
        """What is latched moves onto another source's timeline."""
        for entry in self._entries.values():
            if entry.alarm.cleared_s is not None:
                entry.alarm = entry.alarm.shifted(by_s)

    def start_latching(self) -> None:
        self._latching = True

    def stop_latching(self) -> None:
        """The screen has gone, so nobody could acknowledge."""
        self._latching = False
        self.release()

    def release(self, serials: range | None = None) -> list[Alarm]:
        """Let go of what is latched. Returns what nobody has seen of that."""
        latched = [e for e in self._entries.values() if not e.lasts and (serials is None or e.serial in serials)]
        for entry in latched:
            entry.take(Step.RELEASE)
        self._settle()
        return [entry.alarm for entry in latched if not entry.was_acknowledged]

    def start_afresh(self) -> None:
        """The patient may have changed. What is latched stays, but nothing goes on from it, and the sound is on."""
        self._silent_until, self._handed_on = self._clock(), {}
        for entry in self._entries.values():
            entry.cut_short_at, detail = -math.inf, entry.alarm.detail.removesuffix(_BEFORE_DOUBT)
            entry.alarm = entry.alarm._replace(detail=detail + _BEFORE_DOUBT)

    def end_monitor_alarms(self, time_s: float, why: str, *, may_go_on: bool = False) -> list[Alarm]:
        """The Monitor is being replaced, and will never clear what it raised. The next one may find it again."""
        lasting = [entry.alarm for entry in self._entries.values() if entry.lasts and entry.alarm.id < FIRST_ID]
        ended = [cleared(alarm, time_s, why) for alarm in lasting]
        for entry in (self._entries[alarm.id] for alarm in lasting if may_go_on and can_latch(alarm)):
            entry.cut_short_at = self._clock()
            if entry.state is AlarmState.ACKNOWLEDGED or not self._latching:
                entry.hold(acknowledged=entry.state is AlarmState.ACKNOWLEDGED)
        self.observe(ended)
        # The next Monitor counts from 1 again, so what stays latched moves out of its way.
        for old_key in [key for key in self._entries if 0 < key < FIRST_ID]:
            self._entries[min([0, *self._entries]) - 1] = self._entries.pop(old_key)
        return ended

    def end_own_alarms(self, time_s: float, why: str, raised_again: Collection[str] = ()) -> list[Alarm]:
        """Their causes may last, but they are not this patient's, or this source's, any more."""
        for entry in self._entries.values():
            if entry.alarm.kind in raised_again:
                self._handed_on[entry.alarm.kind], entry.episode = entry.episode, ""
        ended = [alarm for kind, origin in self._own for alarm in self._tracker.end(kind, time_s, why, origin)]
        self._own = {}
        self.observe(ended)
        return ended

    @property
    def silence_left_s(self) -> float:
        return max(0.0, self._silent_until - self._clock())

    def has(self, kind: str) -> bool:
        return any(entry.alarm.kind == kind for entry in self._entries.values())

    def present(self) -> list[Annunciation]:
        """Every alarm that lasts or is latched, hidden ones too, the gravest first."""
        return sorted((self._describe(entry) for entry in self._entries.values()), key=gravity, reverse=True)

    def changes(self) -> list[Annunciation]:
        """The alarms that stand otherwise than when this was last asked."""
        now = {key: self._describe(entry) for key, entry in self._entries.items()}
        changed = self._ended + [new for key, new in now.items() if _news(self._told.get(key)) != _news(new)]
        self._told, self._ended = now, []
        return changed

    def _apply(self, alarm: Alarm) -> None:
        episode = self._handed_on.pop(alarm.kind, "") if alarm.phase == "raised" else ""
        for older in self._entries.values() if alarm.phase == "raised" else ():
            if older.alarm.kind == alarm.kind:
                if older.state is AlarmState.LATCHED and self._clock() - older.cut_short_at < SAME_EPISODE_S:
                    episode, older.episode = older.episode, ""
                older.take(Step.RELEASE)
        if alarm.id not in self._entries:
            self._entries[alarm.id] = _Entry(alarm, self.next_serial, episode or _new_episode())
            self.next_serial += 1
        entry = self._entries[alarm.id]
        entry.alarm = alarm
        if alarm.phase == "escalated":
            entry.hidden, entry.escalations = True, entry.escalations + 1
        elif alarm.phase == "cleared":
            entry.take(Step.END_AND_LATCH if self._latching and can_latch(alarm) else Step.END)

    def _settle(self) -> None:
        for key, entry in list(self._entries.items()):
            if entry.state is AlarmState.GONE:
                del self._entries[key]
                self._ended.append(Annunciation(entry.alarm, "inactive", serial=entry.serial, episode=entry.episode))
        for entry in self._entries.values():
            was_hidden, entry.hidden = entry.hidden, any(other.hides(entry) for other in self._entries.values())
            if was_hidden and not entry.hidden:
                entry.take(Step.REMIND)
                if entry.alarm.priority == "high":
                    self._silent_until = self._clock()

    def _describe(self, entry: _Entry) -> Annunciation:
        state: Literal["active", "latched"] = "active" if entry.lasts else "latched"
        acknowledged, silenced = (
            entry.state is AlarmState.ACKNOWLEDGED or entry.was_acknowledged,
            self.silence_left_s > 0,
        )
        names = entry.serial, entry.escalations, entry.episode
        return Annunciation(entry.alarm, state, acknowledged, silenced, entry.hidden, *names)


def can_latch(alarm: Alarm) -> bool:
    return alarm.priority == "high" and KINDS[alarm.kind].category == "patient"


def _new_episode() -> str:
    return secrets.token_hex(8)


_KIND_ORDER = {name: -place for place, name in enumerate(KINDS)}


def gravity(annunciation: Annunciation) -> tuple[float, ...]:
    """Sorts by priority, and then what lasts over what has ended.

    What lasts goes by the order of the kinds. Of what has ended, the lethal comes first, and then the newest.
    """
    alarm = annunciation.alarm
    if annunciation.state == "active":
        return PRIORITY_RANK[alarm.priority], 2, _KIND_ORDER[alarm.kind]
    return PRIORITY_RANK[alarm.priority], alarm.kind in LETHAL, alarm.time_s, _KIND_ORDER[alarm.kind]


def loudest(annunciations: Iterable[Annunciation]) -> Priority | None:
    """The priority that should be heard, if any."""
    sounding = (each.alarm.priority for each in annunciations if each.sounding)
    return max(sounding, key=PRIORITY_RANK.__getitem__, default=None)


def _news(each: Annunciation | None) -> object:
    """All but the detail, which may count seconds."""
    return each and (each.name, each.alarm.priority, each.state, each.acknowledged, each.silenced, each.hidden)
