"""Applies a reviewer's corrections to beats and windows. Alarms stay as they were raised."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from statistics import median
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qtvlive.config import Config
from qtvlive.engine.codes import BREAKS, OF_SECOND_KIND
from qtvlive.events import Beat, Window
from qtvlive.spans import true_runs
from qtvlive.store.corrections import (
    AddBeat,
    Correction,
    CorrectionFile,
    DeleteBeats,
    Entry,
    Exclude,
    MoveTEnd,
    OfBeats,
    Relabel,
)
from qtvlive.store.timeline import between, column

SAME_BEAT_S = 0.1  # another analysis may time the same QRS by another of its peaks
CONTEXT_S = 60.0  # a beat's RR, screening and rhythm depend on no correction further back than this
EXCLUDED, MARKS_MOVED = "excluded in review", "QT marks moved"
_NO_QT, _OTHER_SHAPE = "no QT", "not the dominant shape"
_EXCLUDED_BY_ENGINE = "excluded in the input"  # its word for any reason that is not its own
_JUDGED_AGAIN = ("after an unusual beat", "no RR", "ectopic by timing", "paced")
_BEATS_SCREENED_AGAIN = 4  # a changed beat and those after it
_LONGEST_REACH_S = 300.0  # of the values that do not follow the window's length
_SHORTEST_QT_MS = 20.0
_DELINEATORS: dict[str, Any] = dict.fromkeys(("qt_global_ms", "qt_lower_ms", "qt_upper_ms"))
_MEASURED: dict[str, Any] = _DELINEATORS | dict.fromkeys(
    ("qrs_onset_s", "t_peak_s", "t_end_s", "qt_ms", "qrs_ms", "qt_lead", "qt_noise_ms")
)

BeatsBetween = Callable[[float, float], Sequence[Beat]]


def of_beats(entries: Iterable[Entry]) -> list[Correction]:
    """Those that change a measurement, as verdicts and kept strips do not."""
    kinds = (OfBeats, AddBeat, Exclude, MoveTEnd)
    return [entry.correction for entry in entries if isinstance(entry.correction, kinds)]


def review_notes(entries: Sequence[Entry]) -> list[str]:
    changes = [entry for entry in entries if of_beats([entry])]
    who = ", ".join(dict.fromkeys(entry.who for entry in changes))
    note = f"beats and indices follow {len(changes)} correction(s) by {who}; alarms are as they were raised"
    return [note] if changes else []


def ignored_notes(file: CorrectionFile) -> list[str]:
    return [f"the {len(file.standing)} correction(s) made in review are not applied"] if file.standing else []


def unmatched_notes(count: int) -> list[str]:
    return [f"{count} corrected beat(s) are not among the beats of this analysis"] if count else []


def reach_s(config: Config) -> float:
    """For how long after a correction the windows may differ."""
    return max(config.window.length_s, _LONGEST_REACH_S) + CONTEXT_S


def lead_in_s(changes: Iterable[Correction]) -> float:
    """How far back the beats are needed. To state the rhythm again, that before the correction must be known."""
    return CONTEXT_S if all(isinstance(change, MoveTEnd) for change in changes) else 10 * CONTEXT_S


def touching(changes: Iterable[Correction], start_s: float, end_s: float) -> list[Correction]:
    return [each for each in changes if each.span[0] - SAME_BEAT_S <= end_s and each.span[1] >= start_s]


def corrected_beats(
    beats: Sequence[Beat], changes: Sequence[Correction], config: Config, measured_between: BeatsBetween
) -> tuple[list[Beat], list[float]]:
    """Also the times of corrected beats that are not there. `beats` may be any stretch of those measured."""
    kept, labels, unmatched = _edited(beats, changes)
    times_s = np.array([beat.time_s for beat in kept])
    shifts_ms, excluded = np.zeros(len(kept)), np.zeros(len(kept), bool)
    for change in changes:
        within = slice(times_s.searchsorted(change.span[0]), times_s.searchsorted(change.span[1], "right"))
        if isinstance(change, Exclude):
            excluded[within] = True
        elif isinstance(change, MoveTEnd):
            shifts_ms[within] = t_end_shift_ms(change, measured_between)  # from the measured mark, so the latest wins
    places = {beat.time_s: place for place, beat in enumerate(beats)}
    result: list[Beat] = []
    changed: list[int] = []
    relabelled_s: list[float] = []  # or given another RR
    for number, measured in enumerate(kept):
        beat, before = measured, kept[number - 1] if number else None
        if (label := labels.get(beat.time_s, beat.label)) != beat.label:
            beat = _relabelled(beat, label)
        place = places.get(beat.time_s)
        if place is None or beats[place] is not measured or (place and beats[place - 1] is not before):
            beat = beat._replace(rr_ms=_rr_ms(before, beat, beats))
        if shifts_ms[number]:
            beat = _shifted(beat, float(shifts_ms[number]))
        if number and shifts_ms[number] != shifts_ms[number - 1]:  # a step that is not the heart's
            beat = beat._replace(usable=False, reason=MARKS_MOVED)
        if excluded[number]:
            beat = _relabelled(beat, "Q")._replace(rr_ms=None, reason=EXCLUDED)
        elif number and excluded[number - 1]:
            beat = beat._replace(rr_ms=None)
        if measured.reason in BREAKS and beat.reason != measured.reason:  # the lead has changed all the same
            beat = beat._replace(usable=False, reason=measured.reason)
        if beat is not measured:
            changed.append(number)
        if place is None or (beat.label, beat.rr_ms) != (measured.label, measured.rr_ms):
            relabelled_s.append(beat.time_s)
        result.append(beat)
    if changed:
        screened = _screen_again(result, changed, config)
        if any(beat.rhythm for beat in beats):  # which the first release did not state
            _name_patterns_again(result, screened, changed)
            _state_rhythm_again(result, screened, beats, relabelled_s, config)
    return result, unmatched


def t_end_shift_ms(change: MoveTEnd, measured_between: BeatsBetween) -> float:
    measured_ms = usual_t_end_ms(measured_between(change.seen_from_s, change.seen_until_s))
    return change.shift_ms if measured_ms is None else change.t_end_ms - measured_ms


def makes_qtc(beat: Beat) -> bool:
    return beat.label in ("N", "P") and beat.reason != OF_SECOND_KIND


def usual_t_end_ms(beats: Iterable[Beat]) -> float | None:
    """After the R peak, among the beats that a QTc is made of."""
    ends = [1000 * (beat.t_end_s - beat.time_s) for beat in beats if beat.t_end_s and makes_qtc(beat)]
    return median(ends) if ends else None


def _edited(beats: Sequence[Beat], changes: Sequence[Correction]) -> tuple[list[Beat], dict[float, str], list[float]]:
    """The beats that remain, and new labels by time. A label that is put back thus gets its QT back."""
    kept, times_s = list(beats), [beat.time_s for beat in beats]
    labels: dict[float, str] = {}
    unmatched: list[float] = []
    for change in changes:
        if isinstance(change, AddBeat):
            if (found := _nearest(times_s, change.time_s)) is None:
                place, found = bisect_left(times_s, change.time_s), change.time_s
                times_s.insert(place, found)
                kept.insert(place, _unmeasured(found))
            labels[found] = change.label
        elif isinstance(change, OfBeats):
            low, high = (times_s[0] - CONTEXT_S, times_s[-1] + CONTEXT_S) if times_s else (0, 0)
            near = change.times_s[bisect_left(change.times_s, low) : bisect_right(change.times_s, high)]
            matches = {time_s: _nearest(times_s, time_s) for time_s in near}
            meant = {time_s for time_s in matches.values() if time_s is not None}
            if isinstance(change, Relabel):
                labels |= dict.fromkeys(meant, change.label)
                unmatched += [time_s for time_s, match in matches.items() if match is None]
            elif isinstance(change, DeleteBeats):
                for time_s in sorted(meant, reverse=True):
                    place = bisect_left(times_s, time_s)
                    del kept[place], times_s[place]
    return kept, labels, unmatched


def _unmeasured(time_s: float) -> Beat:
    return Beat(time_s, "Q", None, usable=False, reason=_OTHER_SHAPE, reported_s=time_s, **_MEASURED)


def _nearest(times_s: Sequence[float], time_s: float) -> float | None:
    place = bisect_left(times_s, time_s)
    nearest = min(times_s[max(0, place - 1) : place + 1], key=lambda each: abs(each - time_s), default=None)
    return nearest if nearest is not None and abs(nearest - time_s) <= SAME_BEAT_S else None


def _relabelled(beat: Beat, label: str) -> Beat:
    if label in ("V", "Q"):
        return beat._replace(label=label, usable=False, reason=_OTHER_SHAPE, **_MEASURED)
    return beat._replace(label=label, reason=_NO_QT if beat.reason == _OTHER_SHAPE else beat.reason)


def _rr_ms(before: Beat | None, beat: Beat, measured: Sequence[Beat]) -> float | None:
    """No interval spans a gap, which the engine shows by a beat without one."""
    if before is None:
        return None
    first = bisect_right(measured, before.time_s, key=lambda each: each.time_s)
    last = bisect_left(measured, beat.time_s, key=lambda each: each.time_s)
    is_broken = any(each.rr_ms is None for each in measured[first : last + 1])
    return None if is_broken else 1000 * (beat.time_s - before.time_s)


def _shifted(beat: Beat, shift_ms: float) -> Beat:
    """Each beat keeps its own difference from the others, which is the variability."""
    if beat.qt_ms is None or beat.t_end_s is None:
        return beat
    if beat.qt_ms + shift_ms < _SHORTEST_QT_MS:
        return beat._replace(usable=False, reason=_NO_QT, **_MEASURED)
    end_s = beat.t_end_s + shift_ms / 1000
    peak_s = beat.t_peak_s if beat.t_peak_s and beat.t_peak_s < end_s else None
    return beat._replace(t_end_s=end_s, t_peak_s=peak_s, qt_ms=beat.qt_ms + shift_ms, **_DELINEATORS)


def _screen_again(beats: list[Beat], changed: Sequence[int], config: Config) -> list[Beat]:
    """Also returns what the engine makes of all these beats."""
    from qtvlive.series import screened_beats  # which brings numba with it

    doubted = {min(number + step, len(beats) - 1) for number in changed for step in range(_BEATS_SCREENED_AGAIN)}
    for number in doubted:
        if beats[number].reason in _JUDGED_AGAIN:
            beats[number] = beats[number]._replace(usable=True, reason=None)
    screened = screened_beats(beats, config)
    for number in doubted:
        if beats[number].usable and not screened[number].usable:
            beats[number] = beats[number]._replace(usable=False, reason=screened[number].reason)
    return screened


def _name_patterns_again(beats: list[Beat], screened: Sequence[Beat], changed: Sequence[int]) -> None:
    for number in _soon_after(beats, [beats[each].time_s for each in changed]):
        if beats[number].pattern != screened[number].pattern:
            beats[number] = beats[number]._replace(pattern=screened[number].pattern)


def _state_rhythm_again(
    beats: list[Beat], screened: Sequence[Beat], measured: Sequence[Beat], causes_s: Sequence[float], config: Config
) -> None:
    """Only where the corrections make a difference, as AF may have begun long before these beats."""
    from qtvlive.series import screened_beats

    without = {beat.time_s: beat.rhythm for beat in screened_beats(measured, config)} if causes_s else {}
    for number in _soon_after(beats, causes_s):
        if screened[number].rhythm != without.get(beats[number].time_s):
            beats[number] = beats[number]._replace(rhythm=screened[number].rhythm)


def _soon_after(beats: Sequence[Beat], causes_s: Sequence[float]) -> list[int]:
    times_s, causes = column(beats, "time_s"), np.array(causes_s)
    is_soon = causes.searchsorted(times_s, "right") > causes.searchsorted(times_s - CONTEXT_S)
    numbers: list[int] = np.flatnonzero(is_soon).tolist()
    return numbers


def corrected_windows(
    windows: Sequence[Window],
    measured: Sequence[Beat],
    beats: Sequence[Beat],
    changes: Sequence[Correction],
    config: Config,
) -> list[Window]:
    """Windows that no correction reaches are returned as they are. The change since a dose is left to the caller."""
    reach, result = reach_s(config), list(windows)
    times_s = np.array([window.time_s for window in windows])
    reached = np.zeros(len(windows), bool)
    for change in changes:
        reached[times_s.searchsorted(change.span[0] - SAME_BEAT_S) : times_s.searchsorted(change.span[1] + reach)] = 1
    for first, end in true_runs(reached):
        span = times_s[first] - reach, times_s[end - 1] + config.window.step_s
        before, after = (_recounted(between(each, *span), config) for each in (measured, beats))
        for number in range(first, end):
            key, empty = round(times_s[number], 3), Window(windows[number].time_s, reason="no beats")
            result[number] = _merged(windows[number], before.get(key, empty), after.get(key, empty))
    if excluded := [change for change in changes if isinstance(change, Exclude)]:
        _withhold_t_waves(result, column(measured, "time_s"), excluded, reach)
    return result


def _withhold_t_waves(windows: list[Window], beats_s: NDArray[np.float64], spans: list[Exclude], reach: float) -> None:
    """They come from the signal, so an excluded beat cannot be taken out of them."""
    from qtvlive.engine.indices.meter import T_WAVES
    from qtvlive.engine.repolarisation.alternans import TWA_BEATS, TWA_EVERY

    absent: dict[str, Any] = dict.fromkeys(T_WAVES)
    times_s = column(windows, "time_s")
    for span in spans:
        clear_s = beats_s[beats_s.searchsorted(span.end_s) + TWA_BEATS + TWA_EVERY :].min(initial=span.end_s + reach)
        for number in range(*times_s.searchsorted([span.start_s, clear_s])):
            if any(getattr(window := windows[number], name) is not None for name in T_WAVES):
                reason = "; ".join(filter(None, (window.reason, f"no alternans: {EXCLUDED}")))
                windows[number] = window._replace(**absent, reason=reason)


def _recounted(beats: Sequence[Beat], config: Config) -> dict[float, Window]:
    from qtvlive.series import analyze_beats

    return {round(event.time_s, 3): event for event in analyze_beats(beats, config) if isinstance(event, Window)}


def _merged(stored: Window, before: Window, after: Window) -> Window:
    """`before` and `after` are counted from the beats alone, without and with the corrections.

    A value that they share is one that the corrections leave alone, or that needs the signal, so the stored one stays.
    Nor does a value come back that the monitor withheld for a reason that beats do not show, such as VF.
    """
    withheld = _gist(stored.reason) != _gist(before.reason)
    values = (
        old if was == now or (old is None and (withheld or was is not None)) else now
        for old, was, now in zip(stored, before, after, strict=True)
    )
    window = Window._make(values)
    if withheld and before.reason != after.reason:
        window = window._replace(reason="; ".join(dict.fromkeys(filter(None, (stored.reason, after.reason)))) or None)
    reason = window.reason
    if reason and _EXCLUDED_BY_ENGINE not in (stored.reason or ""):
        reason = reason.replace(_EXCLUDED_BY_ENGINE, EXCLUDED)
    # The zone's note explains the alerts as they were raised.
    return window._replace(reason=reason, zone_note=stored.zone_note if window.in_zone else None)


def _gist(reason: str | None) -> str:
    return re.sub(r"\d+", "", reason or "")
