"""The rhythm's conditions, each a bit, decided once a hop. While every lead is away, they hold still."""

import math

from qtvlive.detect import codes
from qtvlive.detect.fibrillation import EVERY_HOPS, RUN_MEMORY_S, judge_waveform
from qtvlive.detect.history import beat_number
from qtvlive.detect.intake import ABSENT, damage_between
from qtvlive.detect.qrs import SURE_BEATS_TO_LEARN
from qtvlive.detect.quality import is_quiet
from qtvlive.detect.rate import displayed_rate, rate_over
from qtvlive.detect.state import Core, Leads, Record
from qtvlive.detect.timing import HOP_S, HOP_SAMPLES, RATE_HZ
from qtvlive.detect.vectors import clip
from qtvlive.jit import kernel

CONDITIONS = ("asystole", "vf", "vt", "brady", "tachy", "nsvt", "pause", "lead_off", "noise")
ASYSTOLE, VF, VT, BRADY, TACHY, NSVT, PAUSE, LEAD_OFF, NOISE = (1 << bit for bit in range(len(CONDITIONS)))

DETECTION_LAG_S = 0.42  # a beat is known this long after it
LEAD_OFF_S, LEAD_BACK_S = 0.5, 1.0
WAVEFORM_LAG_S = 2.0  # how much of its window a rhythm must fill to be recognised
WAVEFORM_MEMORY_S = 2.5
FUSION, UNLIKE, RUN_SLACK = 0.1, 0.85, 1.3
# How sure the classifier must be that a run is no artefact. Artefact seldom keeps up a long one.
SHORT_RUN_SURE, LONG_RUN_SURE, LONG_RUN_BEATS = 0.8, 0.4, 10
VT_EXTRA_S, VT_BEAT_S = 1.0, 0.5
RUN_HOLD_S, OWN_BEATS_TO_CLEAR = 3.0, 3
NOISY_S, CALM_S, DOUBT_S, DOUBT_BEATS = 2.0, 2.0, 2.0, 6
DOUBT, LITTLE_DOUBT, SURE = 0.55, 0.35, 0.85
BEATING_S, STILL_S, UNKNOWN_STILL_S = 1.0, 0.7, 2.5
RELIEF_S, FAR_SHARE, FAR_PACE = 30.0, 0.2, 6.0
NEARLY_SLOW, CLEAR = 0.8, 3.0
STALE_RATE_S = 3.0


@kernel
def is_on(rhythm: Record, condition: int) -> bool:
    return bool(rhythm.active & condition)


@kernel
def _set(rhythm: Record, condition: int, starts: bool, ends: bool) -> None:
    if starts:
        rhythm.active |= condition
    elif ends:
        rhythm.active &= ~condition


@kernel
def note_label(core: Core, number: int) -> None:
    """Count a labelled beat into, or out of, a ventricular run. A fusion beat, which is half alike, may be in one."""
    rhythm, limits, beat = core.rhythm, core.limits, beat_number(core, number)
    ventricular = beat.label == codes.VENTRICULAR
    rhythm.own_beats = 0 if ventricular else rhythm.own_beats + 1
    unlike = beat.like_dominant < UNLIKE and beat.shape != core.dominant and beat.label != codes.PACED
    if not (ventricular or unlike or beat.ventricular > FUSION):
        rhythm.run_beats = 0
        return
    if rhythm.run_beats == 0 or not beat.unbroken or beat.interval_s > RUN_SLACK * 60 / limits.vt_bpm:
        rhythm.run_beats, rhythm.run_fusions = 0, 0
    rhythm.run_beats += 1
    rhythm.run_fusions += not ventricular
    if rhythm.run_beats >= min(limits.nsvt_beats, limits.vt_beats) and 2 * rhythm.run_fusions < rhythm.run_beats:
        bpm = rate_over(core, number, min(rhythm.run_beats, limits.vt_beats) - 1)
        if bpm > limits.vt_bpm:
            rhythm.last_run_beats, rhythm.last_run_end = rhythm.run_beats, number
            rhythm.run_bpm, rhythm.run_age_s = bpm, 0.0


@kernel
def judge_rhythm(core: Core, leads: Leads) -> None:
    rhythm, sighted = core.rhythm, _judge_contact(core, leads)
    before = rhythm.active
    if sighted:
        rhythm.silence_s += HOP_S
        rhythm.unbroken_silence_s += HOP_S
        rhythm.run_age_s += HOP_S
    if sighted and core.clock.hop % EVERY_HOPS == 0:
        judge_waveform(core, leads)
        _weigh_waveform(core.waveform, core.limits)
    if rhythm.beats_seen < core.detector.beats:
        _follow_beats(core)
    _judge_ventricles(rhythm, core.waveform, core.limits)
    _judge_rate(rhythm, core.limits)
    if sighted:
        _judge_silence(core, leads)
    else:  # the last beats before a gap may still start an alarm, but nothing in it ends one
        rhythm.active |= before
        rhythm.unbroken_silence_s, rhythm.hr_bpm = 0.0, math.nan
        rhythm.slow_relief_s, rhythm.fast_relief_s = 0.0, 0.0


@kernel
def _judge_contact(core: Core, leads: Leads) -> bool:
    rhythm, now, sighted = core.rhythm, float(core.clock.hop * HOP_SAMPLES), False
    for lead in leads:
        sighted = sighted or damage_between(lead, now, now) < ABSENT
    rhythm.blind_s = 0.0 if sighted else rhythm.blind_s + (0.0 if core.clock.in_gap else HOP_S)
    rhythm.sighted_s = rhythm.sighted_s + HOP_S if sighted else 0.0
    _set(rhythm, LEAD_OFF, rhythm.blind_s >= LEAD_OFF_S, rhythm.sighted_s >= LEAD_BACK_S)
    _set(rhythm, NOISE, False, is_on(rhythm, LEAD_OFF))
    return sighted


@kernel
def _weigh_waveform(waveform: Record, limits: Record) -> None:
    """Seconds for a rhythm count up and seconds against it count down, so one stray judgement changes nothing."""
    if not math.isnan(waveform.ventricular):
        step_s, most_s = EVERY_HOPS * HOP_S, limits.vf_s - WAVEFORM_LAG_S + WAVEFORM_MEMORY_S
        for_s, against_s = step_s, -step_s
        waveform.ventricular_s = clip(
            waveform.ventricular_s + (for_s if waveform.ventricular > 0.5 else against_s), 0.0, most_s
        )
        waveform.fibrillating_s = clip(
            waveform.fibrillating_s + (for_s if waveform.fibrillating > 0.5 else against_s), 0.0, most_s
        )


@kernel
def _follow_beats(core: Core) -> None:
    rhythm, limits, last = core.rhythm, core.limits, core.detector.beats - 1
    for number in range(rhythm.beats_seen, last + 1):
        beat = beat_number(core, number)
        rhythm.doubt += (min((1 - beat.confidence) / (1 - SURE), 1.0) - rhythm.doubt) / DOUBT_BEATS
        if beat.confidence > SURE:
            age_s = (core.clock.hop * HOP_SAMPLES - beat.peak) / RATE_HZ
            rhythm.last_silence_s, rhythm.silence_s, rhythm.unbroken_silence_s = rhythm.silence_s - age_s, age_s, age_s
    rhythm.beats_seen = last + 1
    rhythm.slow_bpm = rate_over(core, last, limits.brady_beats - 1)
    rhythm.surely_slow = _is_surely_slow(core, last, limits.brady_beats - 1)
    rhythm.fast_bpm = rate_over(core, last, limits.tachy_beats - 1)
    rhythm.hr_bpm = displayed_rate(core)


@kernel
def _is_surely_slow(core: Core, last: int, intervals: int) -> bool:
    """One pause is not bradycardia, nor are beats lost in noise or among ventricular waves."""
    slow, clear = 0, 0
    for number in range(last - intervals + 1, last + 1):
        beat = beat_number(core, number)
        slow += beat.interval_s > NEARLY_SLOW * 60 / core.limits.brady_bpm
        clear += beat.clarity > CLEAR and beat.confidence > SURE
    return 2 * slow >= intervals and clear >= intervals - 1 and core.waveform.ventricular_s <= 0


@kernel
def _judge_ventricles(rhythm: Record, waveform: Record, limits: Record) -> None:
    needed_s = limits.vf_s - WAVEFORM_LAG_S
    _set(rhythm, VF, waveform.fibrillating_s >= needed_s, waveform.fibrillating_s <= 0 and waveform.ventricular_s <= 0)
    sure = LONG_RUN_SURE if rhythm.last_run_beats >= LONG_RUN_BEATS else SHORT_RUN_SURE
    running = rhythm.run_age_s < RUN_MEMORY_S and waveform.genuine > sure
    rhythm.run_genuine = running or (rhythm.run_genuine and rhythm.run_age_s < RUN_HOLD_S)
    over = rhythm.run_age_s > RUN_HOLD_S and (
        rhythm.own_beats >= OWN_BEATS_TO_CLEAR or rhythm.run_age_s > 2 * RUN_HOLD_S
    )
    vt_needed_s = min(max(needed_s + VT_EXTRA_S, limits.vt_beats * VT_BEAT_S), needed_s + WAVEFORM_MEMORY_S)
    by_waveform = waveform.ventricular_s >= vt_needed_s and not rhythm.hr_bpm < limits.vt_bpm and not is_on(rhythm, VF)
    by_beats = running and rhythm.last_run_beats >= limits.vt_beats
    _set(rhythm, VT, by_beats or by_waveform, over and waveform.ventricular_s <= 0)
    short = (
        rhythm.run_genuine
        and rhythm.run_beats < rhythm.last_run_beats
        and limits.nsvt_beats <= rhythm.last_run_beats < limits.vt_beats
    )
    _set(rhythm, NSVT, short and not is_on(rhythm, VT | VF), over)


@kernel
def _judge_silence(core: Core, leads: Leads) -> None:
    """No beats is asystole if some lead is quiet enough to show it, and otherwise noise."""
    rhythm, limits = core.rhythm, core.limits
    silent_s, quiet = rhythm.silence_s - DETECTION_LAG_S, False
    knows_beats = core.detector.sure_beats >= SURE_BEATS_TO_LEARN
    if silent_s > BEATING_S:
        for lead in leads:
            quiet = quiet or is_quiet(lead, core.clock.hop, knows_beats)
    rhythm.quiet_s = rhythm.quiet_s + HOP_S if quiet and not core.waveform.ventricular > 0.5 else 0.0
    beating, fibrillating = silent_s <= BEATING_S, is_on(rhythm, VF) and core.waveform.ventricular > 0.5
    stopped = rhythm.quiet_s >= (STILL_S if knows_beats else UNKNOWN_STILL_S) and silent_s >= limits.asystole_s
    only_noise = not knows_beats and rhythm.doubt > DOUBT and not quiet
    resumed = beating and rhythm.last_silence_s < limits.asystole_s
    _set(rhythm, ASYSTOLE, stopped, resumed or fibrillating or only_noise)
    paused = rhythm.unbroken_silence_s - DETECTION_LAG_S >= limits.pause_s and core.detector.sure_beats > 0
    _set(rhythm, PAUSE, rhythm.quiet_s > 0 and paused, beating or fibrillating)
    if silent_s >= STALE_RATE_S:
        rhythm.doubt += (1.0 * (not quiet) - rhythm.doubt) * HOP_S / DOUBT_S
    _judge_noise(rhythm)
    if rhythm.doubt > DOUBT or silent_s > STALE_RATE_S or is_on(rhythm, VF | NOISE):
        rhythm.hr_bpm = math.nan


@kernel
def _judge_noise(rhythm: Record) -> None:
    explained = is_on(rhythm, VF | VT | ASYSTOLE | LEAD_OFF)
    rhythm.noisy_s = rhythm.noisy_s + HOP_S if rhythm.doubt > DOUBT and not explained else 0.0
    rhythm.calm_s = rhythm.calm_s + HOP_S if rhythm.doubt < LITTLE_DOUBT or explained else 0.0
    _set(rhythm, NOISE, rhythm.noisy_s >= NOISY_S, rhythm.calm_s >= CALM_S)


@kernel
def _judge_rate(rhythm: Record, limits: Record) -> None:
    slow = rhythm.surely_slow and rhythm.slow_bpm < limits.brady_bpm
    fast = rhythm.silence_s < STALE_RATE_S and rhythm.doubt < DOUBT and rhythm.fast_bpm > limits.tachy_bpm
    rhythm.slow_relief_s = _relief_s(rhythm.slow_relief_s, rhythm.slow_bpm / limits.brady_bpm - 1)
    rhythm.fast_relief_s = _relief_s(rhythm.fast_relief_s, 1 - rhythm.fast_bpm / limits.tachy_bpm)
    _set(rhythm, BRADY, slow, rhythm.slow_relief_s >= RELIEF_S)
    _set(rhythm, TACHY, fast, rhythm.fast_relief_s >= RELIEF_S or rhythm.silence_s > 2 * STALE_RATE_S)


@kernel
def _relief_s(so_far_s: float, margin: float) -> float:
    """One episode is one alarm: a rate just inside its limit must stay there for long, and one far inside briefly."""
    if margin < 0:
        return 0.0
    return so_far_s + HOP_S * (FAR_PACE if margin > FAR_SHARE else 1.0 if margin >= 0 else 0.0)
