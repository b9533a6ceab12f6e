"""Rules that override a classifier. A hard case becomes training data first, and a rule here only if a wrong
answer could hide a cardiac arrest or feed on itself. tests/engine/test_safeguards.py shows each at work.

1. `is_p_wave`: in a standstill, a small blunt wave is no beat.
2. `is_echo`: the largest wave, repeating itself, is a beat.
3. `is_flutter`: a ventricular rhythm from 240 bpm that never rests is treated as fibrillation is.
4. `are_faint`: a few µV are no fibrillation.
5. `steadied`: a rhythm that has not changed for half a minute does not turn into VT by a moment's noise.
6. `is_narrow_twin`: a beat that repeats the patient's narrow QRS is not ventricular, or an SVT could stay VT for good.
7. `goes_on_with_run`: a ventricular run stays one, although its beats come to look on time, or a fast one is doubtful.
8. `may_be_new_own`: a shape that is being learned as the patient's own is not ventricular meanwhile.
9. `is_interposed`: a doubtful wave that leaves the patient's rhythm as it was is no beat, and so starts no template.
"""

from collections.abc import Sequence

from qtvlive.engine.beats.dominance import LASTING_BEATS, NARROW_MS, SINUS_SHARE, SLOW_RR_S
from qtvlive.engine.beats.history import (
    QRS_HALF,
    QRS_SAMPLES,
    SAME_RATE,
    PastBeat,
    RecentBeats,
    beat_number,
    newest_beat,
)
from qtvlive.engine.beats.quality import CLEARLY_ALIKE, SAME_QRS, SOMEWHAT_ALIKE, LeadQuality
from qtvlive.engine.beats.stillness import QRS_CONTRAST, WANDER_RATIO, is_quiet, is_sharp, is_small
from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Record
from qtvlive.engine.signal.envelopes import envelope_peak
from qtvlive.engine.signal.no_heart import FAINT_SHARE
from qtvlive.engine.signal.state import LeadSignal
from qtvlive.engine.timing import RATE_HZ, TICK_SAMPLES, samples, ticks
from qtvlive.engine.vectors import cosine, highest, span

BEFORE_TICKS, AFTER_TICKS = ticks(1800), ticks(300)  # the surroundings in which an echo must be about the largest
ECHO_SIZE, ECHO_SNR, ECHO_LIKENESS = 0.75, 2.0, 0.95  # tuned: noise seldom repeats itself so well
ECHO_REACH_SAMPLES = samples(32)
SOONEST_ECHO, LATEST_ECHO = samples(250), samples(3000)  # 240 to 20 bpm
ECHOES = 2  # in a row, since one may be chance
FLUTTER_CYCLE_S, SOME_REPETITION = 0.25, 0.3  # the second is a peak of the autocorrelation
SPIKY = 0.2  # the log of a kurtosis over that of noise. Flutter is well under it, and separate complexes over
FAINTEST_VF_MV = 0.015  # of the slow envelope; fine VF has five times as much
LAST_BEATS, LEAST_OWN = 6, 4  # so that PVCs are no change of rhythm, and a third one in a row is
JUDGEMENTS = 60
SAME_SIZE = 0.12  # a log ratio, which leaves room for breathing
TWISTING_RR_S, TWISTING_ODDS = 0.31, 0.25
DOUBTED_BEATS, PLAINLY_NARROW_MS = 3, 90.0  # of a new shape; a couplet is still ventricular
DOUBTFUL, UNDISTURBED = 0.96, 0.15  # tuned: the classifier is surer of a true interpolated PVC; and of the usual RR


@kernel
def is_p_wave(qualities: Sequence[LeadQuality], signals: Sequence[LeadSignal], tick: int, returned: bool) -> bool:
    """Small and blunt in every lead that knows its QRS. One that has `returned` may well have a tiny QRS now.

    One mistake would make a template of it, and the standstill would read as a rhythm.
    """
    known, contrast = False, QRS_CONTRAST / (1 + returned)
    for index in range(len(signals)):
        quality, signal = qualities[index], signals[index]
        if quality.weight > 0 and quality.known_slow > 0:
            slow, fast, known = envelope_peak(signal.slow, tick), envelope_peak(signal.fast, tick), True
            if not is_small(quality, min(slow, WANDER_RATIO * fast)) or is_sharp(quality, fast, slow, contrast):
                return False
    return known


class Echo(Record):
    position: int
    repeats: int  # a beat that the classifier accepts sets this back to 0


@kernel
def is_echo(echo: Echo, quality: LeadQuality, signal: LeadSignal, tick: int, hops_done: int, knows_beats: bool) -> bool:
    """For a QRS that the classifier does not recognise. Call it for each rejected hump, with the best lead."""
    centre = tick * TICK_SAMPLES
    around = highest(span(signal.slow, tick - BEFORE_TICKS, BEFORE_TICKS + AFTER_TICKS))
    small = envelope_peak(signal.slow, tick) < ECHO_SIZE * max(around, quality.slow_level)
    if small or centre - echo.position < SOONEST_ECHO:
        return False
    likeness, earlier = 0.0, span(signal.slope, echo.position - QRS_HALF, QRS_SAMPLES)
    for start in range(centre - ECHO_REACH_SAMPLES, centre + ECHO_REACH_SAMPLES + 1):
        likeness = max(likeness, cosine(earlier, span(signal.slope, start - QRS_HALF, QRS_SAMPLES)))
    repeats = likeness > ECHO_LIKENESS and centre - echo.position < LATEST_ECHO and quality.snr > ECHO_SNR
    echo.repeats, echo.position = echo.repeats + 1 if repeats else 0, centre
    return echo.repeats >= ECHOES and not (knows_beats and is_quiet(quality, signal, hops_done, True))


@kernel
def is_flutter(cycle_s: float, repetition: float, kurtosis: float) -> bool:
    return cycle_s < FLUTTER_CYCLE_S and repetition > SOME_REPETITION and kurtosis < SPIKY


@kernel
def are_faint(signals: Sequence[LeadSignal], qualities: Sequence[LeadQuality], first: int, count: int) -> bool:
    """In those ticks. The models do not see size, and a few µV of noise can have the shape of fibrillation."""
    faint = True
    for index in range(len(signals)):
        known_mv = qualities[index].known_slow or signals[index].origin.largest or 1.0
        faint = faint and highest(span(signals[index].slow, first, count)) < min(FAINTEST_VF_MV, FAINT_SHARE * known_mv)
    return faint


class Unchanged(Record):
    template_serial: int
    rr_s: float
    judgements: int
    ventricular: float  # their mean


@kernel
def steadied(unchanged: Unchanged, ventricular: float, history: RecentBeats, position: float) -> float:
    """Takes the newest probability of a ventricular rhythm, from a window that ends at `position`.

    VT begins with a change of shape or of rate. After half a minute without one, the verdict is that time's mean.
    """
    serial, own = history.templates[history.dominant].serial, 0
    for back in range(1, LAST_BEATS + 1):
        beat = beat_number(history, history.count - back)
        own += beat.timed_by == serial and beat.seen
    first, last = beat_number(history, history.count - 1 - LAST_BEATS).position, newest_beat(history).position
    rr_s = (last - first) / RATE_HZ / LAST_BEATS
    if own < LEAST_OWN or (position - last) / RATE_HZ > 2 * rr_s:
        unchanged.judgements *= ventricular < 0.5  # or waves of a VF that happen to fit the old beat would hide it
        return ventricular
    if serial != unchanged.template_serial or abs(rr_s - unchanged.rr_s) > SAME_RATE * unchanged.rr_s:
        unchanged.template_serial, unchanged.judgements = serial, 0
    unchanged.judgements = min(unchanged.judgements + 1, JUDGEMENTS)
    unchanged.rr_s += (rr_s - unchanged.rr_s) / unchanged.judgements
    unchanged.ventricular += (ventricular - unchanged.ventricular) / unchanged.judgements
    return unchanged.ventricular if unchanged.judgements == JUDGEMENTS else ventricular


@kernel
def is_narrow_twin(like_dominant: float, slopes_over_usual: float, history: RecentBeats) -> bool:
    """Only the conduction system can repeat a narrow QRS, however early the beat or odd the waves around it."""
    narrow = history.templates[history.dominant].width_ms < NARROW_MS
    return bool(narrow and like_dominant > SAME_QRS and abs(slopes_over_usual) < SAME_SIZE)


@kernel
def goes_on_with_run(beat: PastBeat, own: bool, after_two: bool, ventricular: float) -> bool:
    """Of a beat that follows a ventricular one, or two. Torsades has small beats where it twists."""
    twists = after_two and beat.interval_s < TWISTING_RR_S and ventricular > TWISTING_ODDS
    return twists or (beat.repeats >= LASTING_BEATS and not own)


@kernel
def may_be_new_own(history: RecentBeats, beat: PastBeat, returned: bool) -> bool:
    """It is narrow or keeps the rhythm. Labelled V, it would raise an alarm, under which nothing is learned."""
    if returned:
        return beat.streak > 0 and beat.interval_s > min(SLOW_RR_S, SINUS_SHARE * beat.usual_rr_s)
    narrow = history.templates[beat.template].width_ms < PLAINLY_NARROW_MS and beat.interval_s > SLOW_RR_S
    in_step = beat.eased_in and beat.interval_s < beat.usual_rr_s / SINUS_SHARE
    return beat.streak >= DOUBTED_BEATS and (narrow or in_step)


@kernel
def is_interposed(history: RecentBeats, next_position: int, next_like_dominant: float, next_confidence: float) -> bool:
    """Of the newest beat, once the next has been found. Nearly every true early beat delays that."""
    doubted, before = newest_beat(history), beat_number(history, history.count - 2)
    between_own = min(before.like_dominant, next_like_dominant) > SOMEWHAT_ALIKE
    undisturbed = abs((next_position - before.position) / RATE_HZ / doubted.usual_rr_s - 1) < UNDISTURBED
    odd = doubted.confidence < min(DOUBTFUL, next_confidence) and doubted.like_dominant < CLEARLY_ALIKE
    return between_own and undisturbed and odd
