"""The rule for who is in a bed.

A bed goes on with a patient only on positive evidence that nobody has taken their place: on disk, the seal of their
stay (resume.py), and at the bedside, an ECG that goes on from the same source. In any doubt a stay with no ID begins,
which becomes a part of the right one once a person has said who it is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from qtvlive.alarms.kinds import KINDS
from qtvlive.config import Limits
from qtvlive.text import clock_text

LONG_GAP_S = 300.0  # without an ECG, in which another patient may have been connected
_STRICTER_IF_HIGHER = ("brady_bpm",)


@dataclass(frozen=True)
class Doubt:
    why: str
    may_be_same: bool = True  # nothing suggests that somebody else was admitted, so "the same patient" has one meaning
    limits: Mapping[str, Any] = field(default_factory=dict)  # of the patient before

    @property
    def question(self) -> str:
        same = "confirm that it is the same patient, or " * self.may_be_same
        return f"{self.why}. The bed is monitored with no ID; {same}admit the patient by ID"


class Connection(NamedTuple):
    """Where a stay's ECG comes from."""

    name: str
    device: str = ""  # what tells the amplifier from others, once it is open and if anything does

    def doubt_about(self, now: "Connection") -> Doubt | None:
        if self.device and now.device:
            return None if self.device == now.device else Doubt(f"{now.name} is now another device")
        return None if self.name == now.name else Doubt(f"the source has changed from {self.name} to {now.name}")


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
