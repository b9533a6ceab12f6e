"""The ventricular stage: `vf` from the waveform, `vt` from that or from a run, and the lesser kinds of run."""

import math

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record
from qtvlive.engine.rhythm.contact import switched
from qtvlive.engine.rhythm.resuscitation import Resuscitation
from qtvlive.engine.rhythm.runs import RUN_MEMORY_S, Runs
from qtvlive.engine.rhythm.silence import Beatless
from qtvlive.engine.rhythm.waveform import EVERY_HOPS, Waveform
from qtvlive.engine.timing import HOP_S
from qtvlive.engine.vectors import clip

WAVEFORM_LAG_S = 2.0  # how much of its window a rhythm must fill to be recognised
WAVEFORM_MEMORY_S = 2.5  # evidence kept beyond what it takes to alarm
VT_EXTRA_S, VT_BEAT_S = 1.0, 0.5  # by waveform, VT waits this much longer than VF, and this long for each beat
PULSELESS_BAR, CLEAR_PROBABILITY = 0.3, 0.9  # in place of even odds once the pulse has failed; and beyond doubt
BEAT_AGO_S, UNCLEAR_S = 2.0, 20.0  # a rhythm of 30 bpm is a recovery; without one, `noise` takes over in the end
RUN_HOLD_S, OWN_BEATS_TO_CLEAR = 3.0, 3  # so that a capture beat does not split one VT into two alarms


class VentricularLimits(Record):
    vf_s: float


class Ventricles(Record):
    limits: VentricularLimits
    ventricular_s: float  # for how long the evidence has outweighed that against
    fibrillating_s: float
    clear_s: float
    is_clear: bool  # the ECG leaves no doubt of VT or VF
    organised_s: float  # since there was any
    run_genuine: bool
    vf: bool
    vt: bool
    nsvt: bool
    ventricular_rhythm: bool
    most_beats: int  # of a run, and its highest rate, while `vt` is on
    highest_bpm: float
    polymorphic: bool


@hop_kernel
def judge_ventricles(
    ventricles: Ventricles,
    waveform: Waveform,
    runs: Runs,
    genuine: float,
    silence: Beatless,
    hr_bpm: float,
    asystole: bool,
    sighted: bool,
    resuscitation: Resuscitation,
    pulseless: bool,
) -> None:
    """`genuine` is the probability that the newest of `runs` is no artefact."""
    vf_s, bar = ventricles.limits.vf_s - WAVEFORM_LAG_S, PULSELESS_BAR if pulseless and not silence.quiet else 0.5
    if waveform.fresh and not math.isnan(waveform.ventricular):
        ventricles.ventricular_s = _evidence_s(ventricles.ventricular_s, waveform.ventricular > bar, vf_s)
        ventricles.fibrillating_s = _evidence_s(ventricles.fibrillating_s, waveform.fibrillating > bar, vf_s)
        ventricles.clear_s = _evidence_s(ventricles.clear_s, waveform.ventricular > CLEAR_PROBABILITY, vf_s)
    organised = ventricles.ventricular_s <= 0
    ventricles.organised_s = ventricles.organised_s + HOP_S if organised else 0.0
    # A waveform that is merely unclear is no recovery, so `vf` waits a while for beats or for standstill.
    replaced = silence.since_beat_s < BEAT_AGO_S and resuscitation.is_heart
    replaced = (replaced or asystole or ventricles.organised_s > UNCLEAR_S) and not resuscitation.compressions
    unseen = asystole and resuscitation.pushing_s > 0  # compressions must not prompt a shock
    ventricles.vf = switched(
        ventricles.vf, ventricles.fibrillating_s >= vf_s and not unseen, sighted and organised and replaced
    )
    running = runs.age_s < RUN_MEMORY_S and genuine > bar
    ventricles.is_clear = ventricles.clear_s >= vf_s or (running and genuine > CLEAR_PROBABILITY)
    ventricles.run_genuine = running or (ventricles.run_genuine and runs.age_s < RUN_HOLD_S)
    over = sighted and runs.age_s > RUN_HOLD_S * (1 if runs.own_beats >= OWN_BEATS_TO_CLEAR else 2)
    long = runs.last_beats >= runs.limits.vt_beats
    starts = (running and long) or _looks_like_vt(ventricles, waveform, runs, hr_bpm)
    if not ventricles.vt:
        ventricles.most_beats, ventricles.highest_bpm = 0, 0.0
    if runs.age_s < RUN_MEMORY_S:
        if runs.last_beats >= ventricles.most_beats:
            ventricles.polymorphic = runs.last_polymorphic
        ventricles.most_beats = max(ventricles.most_beats, runs.last_beats)
        ventricles.highest_bpm = max(ventricles.highest_bpm, runs.last_bpm)
    starts = starts and not unseen
    ventricles.vt = switched(ventricles.vt, starts and not ventricles.vf, over and organised)
    ended_short = not long and runs.beats < runs.last_beats >= runs.limits.nsvt_beats
    starts = ventricles.run_genuine and ended_short and not (ventricles.vt or ventricles.vf)
    ventricles.nsvt = switched(ventricles.nsvt, starts, over)
    slow = runs.clear_beats >= runs.limits.vt_beats and runs.clear_bpm <= runs.limits.vt_bpm
    starts, ends = slow and not (ventricles.vt or ventricles.vf or asystole), runs.own_beats >= OWN_BEATS_TO_CLEAR
    ventricles.ventricular_rhythm = switched(ventricles.ventricular_rhythm, starts, ends or ventricles.vf or asystole)


@kernel
def _evidence_s(so_far_s: float, is_for: bool, needed_s: float) -> float:
    """Seconds for a rhythm count up and seconds against it count down, so one stray judgement changes nothing."""
    return clip(so_far_s + EVERY_HOPS * HOP_S * (1 if is_for else -1), 0.0, needed_s + WAVEFORM_MEMORY_S)


@kernel
def _looks_like_vt(ventricles: Ventricles, waveform: Waveform, runs: Runs, hr_bpm: float) -> bool:
    """By the waveform alone, whose own cycle gives the rate if it has one: the detector may be missing beats."""
    vf_s, limits = ventricles.limits.vf_s - WAVEFORM_LAG_S, runs.limits
    needed_s = clip(limits.vt_beats * VT_BEAT_S, vf_s + VT_EXTRA_S, vf_s + WAVEFORM_MEMORY_S)
    slow = hr_bpm < limits.vt_bpm and not 0 < waveform.cycle_s < 60 / limits.vt_bpm
    return ventricles.ventricular_s >= needed_s and not slow
