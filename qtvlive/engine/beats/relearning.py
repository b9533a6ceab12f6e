"""The relearning stage: whether what was learned from each lead still describes it ("Learning again" in methods.md).

It only decides. `Engine.forget` then drops what was learned, as it does when a person or a source asks.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from qtvlive.engine import codes
from qtvlive.engine.beats.dominance import LASTING_BEATS, SECOND_WIDTH_MS, Feedback
from qtvlive.engine.beats.history import (
    QRS_HALF,
    QRS_SAMPLES,
    WAVE_SAMPLES,
    LeadHistory,
    RecentBeats,
    beat_number,
    newest_beat,
    slot,
)
from qtvlive.engine.beats.quality import CLEARLY_ALIKE, SAME_QRS, LeadQuality
from qtvlive.engine.beats.stillness import SMALL_SHARE
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record, Vector, floats
from qtvlive.engine.signal.state import ABSENT, LeadSignal, damage_between
from qtvlive.engine.timing import HOP_SAMPLES, hops, samples
from qtvlive.engine.vectors import TINY, copy, cosine, cut_out, dot, remove_trend, span

NEW_SHAPE, RETURNED_CHANGED, CHANGED, ASKED = range(1, 5)  # why
OFF_HOPS, TRIAL_HOPS = hops(1000), hops(60_000)  # no electrode is moved in less, and none settles for longer
RETURNED_WEIGHT = 0.25  # leads with less cannot make the beats look new
TRIAL_BEATS = 4  # that show whether a lead has come back as it was
RETURNED_QRS, OTHER_QRS = 0.05, 0.4  # distances: the size changed by 1.4 and by 3. Breathing and posture do less
REPEATED_QRS, OVER_NOISE, REMEMBERED_SAMPLES = 0.1, 3.0, samples(4000)


class Relearned(NamedTuple):
    cause: int
    leads: Sequence[int]  # counted from 0; none where a new shape is learned beside the old
    t_end_was_placed: bool
    in_asystole: bool


class LeadWatch(Record):
    off_hops: int
    trial_hops: int  # left, while it has been off and has yet to show the patient's beat
    same: int  # of the patient's beats since, those that it showed as before
    changed: int  # and those that it showed clearly, but otherwise
    due: bool  # to be learned again
    serial: int  # of the template that the next two are copies of. That itself soon takes on noise, or a new shape
    slopes: Vector = floats(QRS_SAMPLES)
    wave: Vector = floats(WAVE_SAMPLES)


class Relearning(Record):
    returned: bool  # the leads that are on trial have a say in the beats
    cause: int  # of what has just been decided, or 0
    mark: int  # the reason that the next row gets, so that no index spans a change
    new_shapes: int  # of the history's, those that have been marked
    turns: int
    in_asystole: bool  # when it last learned again
    scratch: Vector = floats(2, WAVE_SAMPLES)


@hop_kernel
def watch_leads(
    relearning: Relearning,
    watches: Sequence[LeadWatch],
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    hops_done: int,
) -> None:
    now, weight = float(hops_done * HOP_SAMPLES), 0.0
    for index in range(len(signals)):
        watch = watches[index]
        watch.off_hops = watch.off_hops + 1 if damage_between(signals[index], now, now) == ABSENT else 0
        if watch.off_hops >= OFF_HOPS and history.clear_beats > 0:
            watch.trial_hops, watch.same, watch.changed = TRIAL_HOPS, 0, 0
        elif watch.trial_hops:
            watch.trial_hops, weight = watch.trial_hops - 1, weight + qualities[index].weight
    relearning.returned = weight > RETURNED_WEIGHT


@kernel
def judge_change(
    relearning: Relearning,
    watches: Sequence[LeadWatch],
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    feedback: Feedback,
) -> None:
    """After a beat has been added to the history. Nothing is learned again from VT or VF."""
    beat, due, carried = newest_beat(history), False, False
    if history.new_shapes + history.turns > relearning.new_shapes + relearning.turns:
        due = _is_by_electrodes(watches, qualities, history, pasts) and not feedback.alarmed
        relearning.cause = CHANGED if due else NEW_SHAPE * (history.new_shapes > relearning.new_shapes)
        relearning.mark = codes.RELEARNED if relearning.cause else relearning.mark or codes.TURNED
    relearning.new_shapes, relearning.turns = history.new_shapes, history.turns
    new_shape = feedback.returned and beat.streak >= TRIAL_BEATS and beat.template_serial != history.second
    is_own = beat.timed_by == history.templates[history.dominant].serial or _is_vouched_for(history, pasts)
    for index in range(len(signals)):
        watch, present = watches[index], qualities[index].weight > 0 and not feedback.alarmed
        if present and is_own and pasts[index].beats[history.dominant] > LASTING_BEATS:
            _compare_lead(watch, relearning.scratch, signals[index], history, pasts[index])
        alike, on_trial = pasts[index].like_dominant[slot(history.count - 1)] > CLEARLY_ALIKE, watch.trial_hops > 0
        changed = watch.changed >= (TRIAL_BEATS - 1 if on_trial else LASTING_BEATS)
        watch.due = present and (changed or (new_shape and on_trial and not alike))
        due, carried = due or watch.due, carried or (present and alike and not (watch.due or watch.changed))
        if watch.due:
            relearning.cause = RETURNED_CHANGED if on_trial else CHANGED
    for watch in watches:
        watch.due = watch.due or (due and not carried)  # with no lead to carry them, the templates go too


@kernel
def _is_vouched_for(history: RecentBeats, pasts: Sequence[LeadHistory]) -> bool:
    """The newest beat matches no own template, but is no wider, and some lead shows it just as the dominant one."""
    beat, twin = newest_beat(history), False
    for past in pasts:
        twin = twin or past.like_dominant[slot(history.count - 1)] > SAME_QRS
    no_wider = (
        history.templates[beat.template].width_ms < history.templates[history.dominant].width_ms + SECOND_WIDTH_MS
    )
    return twin and no_wider and beat.streak > 0 and beat.template_serial != history.second


@kernel
def _compare_lead(
    watch: LeadWatch, scratch: Vector, signal: LeadSignal, history: RecentBeats, past: LeadHistory
) -> None:
    """With the dominant beat as it last showed it. Noise is no change, so a new shape must repeat itself."""
    beat, on_trial, dominant = newest_beat(history), watch.trial_hops > 0, history.dominant
    slopes, serial = (
        span(signal.slope, round(beat.position) - QRS_HALF, QRS_SAMPLES),
        history.templates[dominant].serial,
    )
    away, least = _distance(slopes, watch.slopes), RETURNED_QRS if on_trial else OTHER_QRS
    if watch.serial != serial or (away < least and not on_trial):
        if watch.serial != serial or _distance(slopes, past.slopes[dominant]) < REPEATED_QRS:
            copy(past.slopes[dominant], watch.slopes)
            copy(past.waves[dominant], watch.wave)
        watch.serial, watch.changed = serial, 0
        return
    change = _change(scratch, signal.slope, history, watch.slopes)
    change = max(change, _change(scratch, signal.ecg, history, watch.wave)) if on_trial else change
    if change > least:
        watch.changed += 1
    elif away < 2 * RETURNED_QRS and beat.seen:
        watch.same += 1
    if on_trial and watch.same >= TRIAL_BEATS:
        watch.trial_hops = watch.changed = 0


@kernel
def _change(scratch: Vector, ring: Vector, history: RecentBeats, usual: Vector) -> float:
    """The newest beat's distance from the usual, beyond what its distance from the two before it puts down to noise."""
    count, position, nearest = len(usual), newest_beat(history).position, math.inf
    this, that = scratch[0][:count], scratch[1][:count]
    _take(ring, position, this)
    for back in range(2, 4):
        earlier = beat_number(history, history.count - back).position
        if position - earlier < REMEMBERED_SAMPLES:
            _take(ring, earlier, that)
            nearest = min(nearest, _distance(this, that))
    return _distance(this, usual) - OVER_NOISE * nearest if nearest < REPEATED_QRS else 0.0


@kernel
def _take(ring: Vector, position: float, into: Vector) -> None:
    cut_out(ring, position - len(into) // 2, into)
    if len(into) == WAVE_SAMPLES:
        remove_trend(into, into)


@kernel
def _distance(a: Vector, b: Vector) -> float:
    """0 for the same wave at the same size, 1 for an unrelated one, and 2 for its negative."""
    return 1 - 2 * dot(a, b) / (dot(a, a) + dot(b, b) + TINY * TINY)


@kernel
def _is_by_electrodes(
    watches: Sequence[LeadWatch], qualities: Sequence[LeadQuality], history: RecentBeats, pasts: Sequence[LeadHistory]
) -> bool:
    """The QRS that has just taken over is the last one upside down, or so small that it would pass for a P wave."""
    mirrored = shrunk = True
    for index in range(len(watches)):
        if qualities[index].weight > 0:
            old, new = watches[index].slopes, pasts[index].slopes[history.dominant]
            mirrored = mirrored and cosine(old, new) < -CLEARLY_ALIKE
            shrunk = shrunk and dot(new, new) < SMALL_SHARE**2 * dot(old, old)
    return mirrored or shrunk


@kernel
def mark_row(relearning: Relearning, row: codes.BeatRow) -> None:
    if relearning.mark and row.reason != codes.SECOND_KIND:  # whose QT must stay out of the means
        row.reason, relearning.mark = relearning.mark, codes.NO_REASON
