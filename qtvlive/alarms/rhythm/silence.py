"""No sure beats: `pause` and `asystole` if some lead is quiet enough to show that, and otherwise `noise`."""

import math

from qtvlive.alarms.rhythm.conditions import ASYSTOLE, LEAD_OFF, NOISE, PAUSE, VF, VT, is_on, switch
from qtvlive.detect.history import knows_beats
from qtvlive.detect.state import Core, Leads, Record
from qtvlive.detect.stillness import is_quiet
from qtvlive.detect.timing import HOP_S, HOP_SAMPLES, RATE_HZ
from qtvlive.jit import kernel

SURE = 0.85  # the detector's confidence in a real beat is nearly always higher, and in noise seldom
DETECTION_LAG_S = 0.42  # a beat is known this long after it
BEATING_S, STALE_RATE_S = 1.0, 3.0
STILL_S, UNKNOWN_STILL_S = 0.7, 2.5  # how long a lead must stay quiet, with and without beats to compare with
DOUBT, LITTLE_DOUBT = 0.55, 0.35
DOUBT_BEATS, DOUBT_S = 6, 2.0  # how fast doubt follows the beats, or their absence
NOISY_S, CALM_S, RATELESS_S = 2.0, 2.0, 12.0
FAINT_VF = 0.1


@kernel
def note_beat(core: Core, beat: Record) -> None:
    rhythm = core.rhythm
    rhythm.doubt += (min((1 - beat.confidence) / (1 - SURE), 1.0) - rhythm.doubt) / DOUBT_BEATS
    if beat.confidence > SURE:
        age_s = (core.clock.hop * HOP_SAMPLES - beat.peak) / RATE_HZ
        rhythm.last_silence_s, rhythm.silence_s, rhythm.unbroken_silence_s = rhythm.silence_s - age_s, age_s, age_s


@kernel
def judge_silence(core: Core, leads: Leads) -> None:
    rhythm = core.rhythm
    silent_s, quiet = rhythm.silence_s - DETECTION_LAG_S, False
    if silent_s > BEATING_S:
        for lead in leads:
            quiet = quiet or is_quiet(lead, core.clock.hop, knows_beats(core))
    rhythm.quiet_s = rhythm.quiet_s + HOP_S if quiet and not _stirs(core) else 0.0
    _judge_standstill(core, silent_s)
    if silent_s >= STALE_RATE_S:
        rhythm.doubt += (1.0 * (not quiet) - rhythm.doubt) * HOP_S / DOUBT_S
    _judge_noise(rhythm)
    if rhythm.doubt > DOUBT or silent_s > STALE_RATE_S or is_on(rhythm, VF | NOISE):
        rhythm.hr_bpm = math.nan


@kernel
def _stirs(core: Core) -> bool:
    """Fibrillation in one lead must not be called asystole because another is flat."""
    return bool(
        core.waveform.ventricular > 0.5 or (core.waveform.ventricular_s > 0 and core.waveform.ventricular > FAINT_VF)
    )


@kernel
def _judge_standstill(core: Core, silent_s: float) -> None:
    rhythm, limits = core.rhythm, core.limits
    beating, fibrillating = silent_s <= BEATING_S, is_on(rhythm, VF) and core.waveform.ventricular > 0.5
    stopped = rhythm.quiet_s >= (STILL_S if knows_beats(core) else UNKNOWN_STILL_S) and silent_s >= limits.asystole_s
    only_noise = not knows_beats(core) and rhythm.doubt > DOUBT and rhythm.quiet_s == 0
    resumed = beating and rhythm.last_silence_s < limits.asystole_s
    switch(rhythm, ASYSTOLE, stopped, resumed or fibrillating or only_noise)
    paused = rhythm.unbroken_silence_s - DETECTION_LAG_S >= limits.pause_s and core.detector.sure_beats > 0
    switch(rhythm, PAUSE, rhythm.quiet_s > 0 and paused, beating or fibrillating)


@kernel
def _judge_noise(rhythm: Record) -> None:
    explained = is_on(rhythm, VF | VT | ASYSTOLE | LEAD_OFF)
    rhythm.rateless_s = 0.0 if explained else rhythm.rateless_s + HOP_S
    broken = rhythm.rateless_s > RATELESS_S  # as when a gap lies between every two beats
    rhythm.noisy_s = rhythm.noisy_s + HOP_S if (rhythm.doubt > DOUBT or broken) and not explained else 0.0
    rhythm.calm_s = rhythm.calm_s + HOP_S if (rhythm.doubt < LITTLE_DOUBT and not broken) or explained else 0.0
    switch(rhythm, NOISE, rhythm.noisy_s >= NOISY_S, rhythm.calm_s >= CALM_S)
