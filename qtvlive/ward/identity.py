"""The rule for who is in a bed.

A bed goes on with a patient only on positive evidence that nobody has taken their place: on disk, the seal of their
stay (resume.py), and at the bedside, an ECG that goes on from the same source. In any doubt a stay with no ID begins,
which becomes a part of the right one once a person has said who it is.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qtvlive.alarms.kinds import KINDS, LETHAL
from qtvlive.config import Limits
from qtvlive.events import Alarm, Beat, Event
from qtvlive.text import clock_text

LONG_GAP_S = 300.0  # without an ECG, in which another patient may have been connected
AWAITED_S = 4 * 3600.0  # the same before the first ECG after a person has said who it is
_NOTED_AFTER_S = 20.0
_SURE_BEATS = 5  # a hand on a loose lead makes one or two
_STRICTER_IF_HIGHER = ("brady_bpm",)


@dataclass(frozen=True)
class Doubt:
    why: str
    may_be_same: bool = True  # nothing suggests that somebody else was admitted, so "the same patient" has one meaning
    limits: Mapping[str, Any] = field(default_factory=dict)  # of the patient before
    is_of_source: bool = False

    @property
    def question(self) -> str:
        same = "that it is the same patient, or " * self.may_be_same
        return f"{self.why}. The bed is monitored with no ID; confirm {same}the patient's ID"


class Hookup(NamedTuple):
    """Where a stay's ECG comes from."""

    name: str
    device: str = ""  # what tells the amplifier from others, once it is open and if anything does

    def doubt_about(self, now: "Hookup") -> Doubt | None:
        if self.device and now.device:
            is_same, why = self.device == now.device, f"{now.name} is now another device"
        else:
            is_same, why = self.name == now.name, f"the source has changed from {self.name} to {now.name}"
        return None if is_same else Doubt(why, is_of_source=True)


class Presence:
    """How long it is since a heart was seen, whatever mixture of gaps, loose leads and noise has hidden it.

    Times are monotonic. They stand still while the computer sleeps, so the samples that have passed count too.
    """

    def __init__(self, now: float, unseen_s: float = 0.0) -> None:
        self.has_had_ecg = False  # since a person last said who it is
        self.has_had_break = False  # after one
        self.is_noted_as_lost = False  # in the journal, so that a restart does not start counting afresh
        self._seen_at, self._passed_s = now - unseen_s, unseen_s
        self._lasting: set[str] = set()
        self._beats = 0  # since the leads were last off or noisy

    def vouch(self, now: float) -> None:
        self.has_had_ecg, self._seen_at, self._passed_s = False, now, 0.0

    def follow(self, alarm: Alarm) -> None:
        (self._lasting.discard if alarm.phase == "cleared" else self._lasting.add)(alarm.kind)
        self.has_had_break |= self.has_had_ecg and alarm.kind in ("lead_off", "no_data")

    def skip(self, seconds: float) -> None:
        self._passed_s += seconds

    def look(self, seconds: float, now: float, events: Sequence[Event]) -> None:
        """At these seconds of samples, and the events that they caused. An arrest has no beats, and is no absence."""
        beats = sum(isinstance(each, Beat) and each.label != "Q" for each in events)
        self._beats = 0 if self._lasting & {"lead_off", "noise"} else self._beats + beats
        is_in_arrest = "lead_off" not in self._lasting and not self._lasting.isdisjoint(LETHAL)
        if is_in_arrest or (beats and self._beats >= (_SURE_BEATS if self.has_had_ecg else 1)):
            self.has_had_ecg, self._seen_at, self._passed_s = True, now, 0.0
        else:
            self.skip(seconds)

    def unseen_s(self, now: float) -> float:
        return max(self._passed_s, now - self._seen_at)

    def is_lost(self, now: float) -> bool:
        return self.unseen_s(now) > _NOTED_AFTER_S

    def doubt(self, now: float, what: str) -> Doubt | None:
        unseen_s = self.unseen_s(now)
        return doubt_after(unseen_s, what) if self.has_had_ecg or unseen_s > AWAITED_S else None


def doubt_after(gap_s: float, what: str = "no data") -> Doubt | None:
    if gap_s < -LONG_GAP_S:
        return Doubt("the clock has been set back, so the length of the gap is unknown")
    return Doubt(f"{what} for {clock_text(gap_s)}") if gap_s > LONG_GAP_S else None


def strictest(configured: Limits, *others: Mapping[str, Any]) -> Limits:
    """Of these and the defaults, since a bed's configuration may have been made for one patient.

    An advisory that the configuration turns off stays off, as that is the study's choice.
    """
    everybody = [configured.to_dict() | dict(each) for each in ({}, Limits().to_dict(), *others)]
    limits: dict[str, Any] = {
        name: (max if name in _STRICTER_IF_HIGHER else min)(each[name] for each in everybody)
        for name in configured.to_dict()
        if name not in ("on", "off")
    }
    on = {kind for each in everybody for kind in each["on"]}
    limits["on"] = [kind for kind in KINDS if kind in on]
    limits["off"] = [kind for kind in configured.off if KINDS[kind].category == "advisory" and kind not in on]
    limits["brady_bpm"] = min(limits["brady_bpm"], limits["tachy_bpm"] - 1)
    return configured.changed(limits)
