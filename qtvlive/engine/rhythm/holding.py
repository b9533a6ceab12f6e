"""The holding stage: a steady pulse holds back an alarm that a doubtful ECG would raise.

It never ends an alarm. The moment that the ECG is clear, or the pulse is not, the alarm is raised, and `vt` and `vf`
are raised after a few seconds in any case. A standstill always leaves doubt, as a flat line may be a loose electrode.
"""

from collections.abc import Sequence

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.pulses.stage import BEATING, UNCHANGED, Pulses
from qtvlive.engine.records import Record, several
from qtvlive.engine.rhythm.rates import Rates
from qtvlive.engine.rhythm.standstill import Standstill
from qtvlive.engine.rhythm.ventricles import Ventricles
from qtvlive.engine.timing import HOP_S

HOLDABLE = ("asystole", "vf", "vt", "brady", "tachy", "pause")
ASYSTOLE, VF, VT, BRADY, TACHY, PAUSE = range(len(HOLDABLE))
STILL_HELD_S = 3.0  # so that a hold does not flicker
LONGEST_VENTRICULAR_HOLD_S = 5.0  # so that a VF that never looks clear still alarms within 10 s
OUTRUNS_PULSE = 1.4  # a slower VT may be what makes the pulses
INSIDE_LIMIT = 1.15  # the pulse rate must be this far from a rate's limit


class Hold(Record):
    raised: bool
    held_s: float  # left


class Holds(Record):
    kinds: Sequence[Hold] = several(Hold, len(HOLDABLE))
    pulse_bpm: float
    ventricular_s: float  # for how long the ECG has shown VT or VF


@hop_kernel
def judge_holds(
    holds: Holds, pulses: Pulses, ventricles: Ventricles, standstill: Standstill, rates: Rates, in_gap: bool
) -> None:
    kinds = holds.kinds
    may_hold = pulses.says >= BEATING
    bpm = holds.pulse_bpm = 60 / pulses.usual[pulses.witness].interval_s if may_hold else holds.pulse_bpm
    unchanged, doubtful = may_hold and pulses.says == UNCHANGED, standstill.doubted_s > 0
    slow, fast = bpm < INSIDE_LIMIT * rates.limits.brady_bpm, INSIDE_LIMIT * bpm > rates.limits.tachy_bpm
    _hold(kinds[ASYSTOLE], standstill.asystole, True, may_hold, in_gap)
    _hold(kinds[PAUSE], standstill.pause, True, may_hold, in_gap)
    holds.ventricular_s = holds.ventricular_s + HOP_S if ventricles.vt or ventricles.vf else 0.0
    may_be_artefact = unchanged and not ventricles.is_clear and holds.ventricular_s < LONGEST_VENTRICULAR_HOLD_S
    _hold(kinds[VF], ventricles.vf, True, may_be_artefact, in_gap)
    could_pump = 0 < ventricles.highest_bpm < OUTRUNS_PULSE * bpm
    _hold(kinds[VT], ventricles.vt, True, may_be_artefact and doubtful and not could_pump, in_gap)
    _hold(kinds[BRADY], rates.brady, rates.slow.beyond, may_hold and doubtful and not slow, in_gap)
    _hold(kinds[TACHY], rates.tachy, rates.fast.beyond, unchanged and doubtful and not fast, in_gap)


@kernel
def _hold(hold: Hold, by_ecg: bool, pressing: bool, refuted: bool, in_gap: bool) -> None:
    """`pressing` is false while an alarm only waits to end. A gap in the link is no news of the pulse."""
    refuted = refuted or (in_gap and hold.held_s > 0)
    hold.raised = by_ecg and (hold.raised or (pressing and not refuted))
    hold.held_s = 0.0 if hold.raised else STILL_HELD_S if by_ecg and pressing else hold.held_s - HOP_S


@kernel
def is_held(holds: Holds, kind: int) -> bool:
    return holds.kinds[kind].held_s > 0
