"""The last few beats and the templates that they form. Only the template stage writes them.

A `position` is a time in samples of the engine's own rate.
"""

import math
from collections.abc import Sequence

from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Record, Vector, floats, several
from qtvlive.engine.timing import samples

MAX_TEMPLATES = 8  # the patient's own beat, its variants and a few ectopic foci; the rarest gives way
QRS_SAMPLES = samples(192)  # a template's slopes, centred on the QRS
WAVE_SAMPLES = samples(512)  # its waveform, from the P wave into the T wave
QRS_HALF, WAVE_HALF = QRS_SAMPLES // 2, WAVE_SAMPLES // 2
AT_SPIKE_SAMPLES, PACED_SAMPLES = samples(32), samples(152)  # from a ventricular spike to the centre of its QRS
RECENT_BEATS = 64  # a power of two, and twice the most beats that a limit can ask for
CLEAR_BEATS_TO_LEARN = 5
FIRST_RR_S, LONGEST_RR_S = 0.8, 2.5  # the usual interval before there is one, and at most
SAME_RATE = 0.12  # a sinus rate seldom changes by more within a few beats
RATE_SPAN_S = 8.0  # so that the shown rate follows a step within 10 s


class Template(Record):
    serial: int  # 0 while the place is free
    beats: int
    share: float  # of recent beats
    standing: float  # the same, counting only beats that could be the patient's own rhythm
    streak: int  # such beats, less the others, since the dominant template was last seen
    width_ms: float
    earliness: float
    rr_s: float
    confidence: float
    slow_beats: int  # as the history's
    spiked: float  # the share of its beats
    p_likeness: float
    peak_lead: int
    peak_offset: float


class PastBeat(Record):
    position: float  # of its template's fiducial
    peak: float
    interval_s: float  # since the beat before, even across a gap
    unbroken: bool  # some lead lost no sample in that interval
    seen: bool  # or at most too few to matter for a rate
    confidence: float
    template: int
    template_serial: int
    strength: float  # of its slopes, against the recent beats'
    timed_by: int  # serial of the template that `position` was timed against
    spiked: bool  # a pacing spike opens it
    like_dominant: float
    like_template: float
    snr: float
    usual_rr_s: float  # as it was before this beat, like the next
    usual_irregularity: float
    repeats: int  # beats of this template in a row
    eased_in: bool  # none of which came early
    streak: int  # its template's, if it could be the patient's own rhythm
    p_likeness: float  # of what precedes it, to the dominant template's P wave
    p_gain: float
    p_lag_ms: float


class RecentBeats(Record):
    paced: bool  # the user says that the patient has a pacemaker
    count: int
    retracted: int  # beats that were counted, and then taken for artefact
    clear_beats: int  # found with confidence, and like a known template
    slow_beats: int  # at a usual rate under 100 bpm, which shows what the patient's own QRS is like
    rr_s: float  # the usual interval
    irregularity: float
    recent_bpm: float
    recent: Sequence[PastBeat] = several(PastBeat, RECENT_BEATS)
    templates: Sequence[Template] = several(Template, MAX_TEMPLATES)
    templates_made: int
    dominant: int
    second: int  # the serial of the template of the patient's second kind of beat, or 0
    turns: int  # times that another kind of beat has taken over
    new_shapes: int  # and that a shape has, as if an electrode had been moved
    knew_beats: bool  # before it began to learn again
    former_rr_s: float  # and then the dominant template's; or 0
    former_width_ms: float
    scratch: Vector = floats(2, WAVE_SAMPLES)


class LeadHistory(Record):
    """One lead's part of each template and of each recent beat."""

    slopes: Vector = floats(MAX_TEMPLATES, QRS_SAMPLES)
    waves: Vector = floats(MAX_TEMPLATES, WAVE_SAMPLES)
    beats: Vector = floats(MAX_TEMPLATES, precise=True)
    like_dominant: Vector = floats(RECENT_BEATS)
    weight: Vector = floats(RECENT_BEATS, precise=True)


@kernel
def slot(number: int) -> int:
    """Where a beat is kept, by its count from the start. Before the first there are blank ones."""
    return number & (RECENT_BEATS - 1)


@kernel
def beat_number(history: RecentBeats, number: int) -> PastBeat:
    return history.recent[slot(number)]


@kernel
def newest_beat(history: RecentBeats) -> PastBeat:
    return beat_number(history, history.count - 1)


@kernel
def knows_beats(history: RecentBeats) -> bool:
    """Whether enough clear beats have been seen for the leads' levels to be the QRS's, and no guess."""
    return history.clear_beats >= CLEAR_BEATS_TO_LEARN


@kernel
def has_had_beats(history: RecentBeats) -> bool:
    """The size of a QRS is then known, by which a standstill is told."""
    return knows_beats(history) or history.knew_beats


@kernel
def rate_over(history: RecentBeats, last: int, intervals: int) -> float:
    """The mean rate of so many intervals up to beat `last`. Those with a gap are passed over; NaN if half have one."""
    total_s, count = 0.0, 0
    for number in range(last, max(last - 2 * intervals, 0), -1):
        beat = beat_number(history, number)
        if beat.seen:
            total_s, count = total_s + beat.interval_s, count + 1
        if count == intervals:
            return 60 * count / total_s
    return math.nan
