"""`vf` from the waveform, `nsvt` from runs of ventricular beats, and `vt` from either."""

import math

from qtvlive.alarms.rhythm.conditions import ASYSTOLE, NSVT, VF, VT, is_on, switch
from qtvlive.detect import codes
from qtvlive.detect.fibrillation import EVERY_HOPS, RUN_MEMORY_S
from qtvlive.detect.history import beat_number
from qtvlive.detect.rate import rate_over
from qtvlive.detect.state import Core, Record
from qtvlive.detect.timing import HOP_S
from qtvlive.detect.vectors import clip
from qtvlive.jit import kernel

WAVEFORM_LAG_S = 2.0  # how much of its window a rhythm must fill to be recognised
WAVEFORM_MEMORY_S = 2.5  # evidence kept beyond what it takes to alarm
VT_EXTRA_S, VT_BEAT_S = 1.0, 0.5  # by waveform, VT waits this much longer than VF, and this long for each beat
FUSION_ODDS, FUSION_LIKENESS = 0.1, 0.85
RUN_SLACK = 1.3  # one interval of a run may be this much longer than the limit's
# How sure the classifier must be that a run is no artefact. Artefact seldom keeps up a long one.
SHORT_RUN_SURE, LONG_RUN_SURE, LONG_RUN_BEATS = 0.8, 0.4, 10
BEAT_AGO_S, UNCLEAR_S = 2.0, 20.0
RUN_HOLD_S, OWN_BEATS_TO_CLEAR = 3.0, 3


@kernel
def note_label(core: Core, number: int) -> None:
    """Count a labelled beat into, or out of, a ventricular run. A fusion beat, which is half alike, may be in one."""
    rhythm, limits, beat = core.rhythm, core.limits, beat_number(core, number)
    ventricular = beat.label == codes.VENTRICULAR
    rhythm.own_beats = 0 if ventricular else rhythm.own_beats + 1
    unlike = beat.like_dominant < FUSION_LIKENESS and beat.shape != core.dominant and beat.label != codes.PACED
    if not (ventricular or unlike or beat.ventricular > FUSION_ODDS):
        rhythm.run_beats = 0
        return
    if rhythm.run_beats == 0 or not beat.seen or beat.interval_s > RUN_SLACK * 60 / limits.vt_bpm:
        rhythm.run_beats, rhythm.run_fusions = 0, 0
    rhythm.run_beats += 1
    rhythm.run_fusions += not ventricular
    if rhythm.run_beats >= min(limits.nsvt_beats, limits.vt_beats) and 2 * rhythm.run_fusions < rhythm.run_beats:
        bpm = rate_over(core, number, min(rhythm.run_beats, limits.vt_beats) - 1)
        if bpm > limits.vt_bpm:
            rhythm.last_run_beats, rhythm.last_run_end = rhythm.run_beats, number
            rhythm.run_bpm, rhythm.run_age_s = bpm, 0.0


@kernel
def weigh_waveform(waveform: Record, limits: Record) -> None:
    if not math.isnan(waveform.ventricular):
        waveform.ventricular_s = _evidence_s(waveform.ventricular_s, waveform.ventricular, limits)
        waveform.fibrillating_s = _evidence_s(waveform.fibrillating_s, waveform.fibrillating, limits)


@kernel
def _evidence_s(so_far_s: float, probability: float, limits: Record) -> float:
    """Seconds for a rhythm count up and seconds against it count down, so one stray judgement changes nothing."""
    step_s = EVERY_HOPS * (HOP_S if probability > 0.5 else -HOP_S)
    return clip(so_far_s + step_s, 0.0, limits.vf_s - WAVEFORM_LAG_S + WAVEFORM_MEMORY_S)


@kernel
def judge_ventricles(rhythm: Record, waveform: Record, limits: Record) -> None:
    organised = waveform.ventricular_s <= 0
    waveform.organised_s = waveform.organised_s + HOP_S if organised else 0.0
    # A waveform that is merely unclear is no recovery, so `vf` waits a while for beats or for standstill.
    replaced = rhythm.silence_s < BEAT_AGO_S or is_on(rhythm, ASYSTOLE) or waveform.organised_s > UNCLEAR_S
    switch(rhythm, VF, waveform.fibrillating_s >= limits.vf_s - WAVEFORM_LAG_S, organised and replaced)
    sure = LONG_RUN_SURE if rhythm.last_run_beats >= LONG_RUN_BEATS else SHORT_RUN_SURE
    running = rhythm.run_age_s < RUN_MEMORY_S and waveform.genuine > sure
    rhythm.run_genuine = running or (rhythm.run_genuine and rhythm.run_age_s < RUN_HOLD_S)
    over = rhythm.run_age_s > RUN_HOLD_S * (1 if rhythm.own_beats >= OWN_BEATS_TO_CLEAR else 2)
    long = rhythm.last_run_beats >= limits.vt_beats
    starts = (running and long) or _looks_like_vt(rhythm, waveform, limits)
    switch(rhythm, VT, starts and not is_on(rhythm, VF), over and organised)
    ended_short = not long and rhythm.run_beats < rhythm.last_run_beats >= limits.nsvt_beats
    switch(rhythm, NSVT, rhythm.run_genuine and ended_short and not is_on(rhythm, VT | VF), over)


@kernel
def _looks_like_vt(rhythm: Record, waveform: Record, limits: Record) -> bool:
    """By the waveform alone, whose own cycle gives the rate if it has one: the detector may be missing beats."""
    vf_s = limits.vf_s - WAVEFORM_LAG_S
    needed_s = clip(limits.vt_beats * VT_BEAT_S, vf_s + VT_EXTRA_S, vf_s + WAVEFORM_MEMORY_S)
    slow = rhythm.hr_bpm < limits.vt_bpm and not 0 < waveform.cycle_s < 60 / limits.vt_bpm
    return bool(waveform.ventricular_s >= needed_s and not slow)
