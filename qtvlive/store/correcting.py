"""What a reviewer's corrections make of a stretch of beats, and of the windows over them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from qtvlive.config import Config
from qtvlive.engine import codes
from qtvlive.events import Window
from qtvlive.spans import Span
from qtvlive.store import upgrade
from qtvlive.store.corrections import AddBeat, Correction, DeleteBeats, Exclude, MoveTEnd, OfBeats, Relabel
from qtvlive.store.frames import Flags, Floats, arrays_of, column, equal, frame

SAME_BEAT_S = 0.1  # another analysis may time the same QRS by another of its peaks
CONTEXT_S = 60.0  # a beat's RR, screening and rhythm depend on no correction further back than this
EXCLUDED, MARKS_MOVED, _NO_QT, _OTHER_SHAPE = (
    codes.REASONS[code] for code in (codes.EXCLUDED_IN_REVIEW, codes.QT_MOVED, codes.NO_QT, codes.NOT_DOMINANT)
)
_JUDGED_AGAIN = [codes.REASONS[code] for code in (codes.AFTER_OTHER, codes.NO_RR, codes.ECTOPIC, codes.PACED_BEAT)]
_BEATS_SCREENED_AGAIN = 4  # a changed beat and those after it
_SHORTEST_QT_MS = 20.0
_DELINEATORS = ("qt_global_ms", "qt_lower_ms", "qt_upper_ms")
_MEASURED = (*_DELINEATORS, "qrs_onset_s", "t_peak_s", "t_end_s", "qt_ms", "qrs_ms", "qt_lead", "qt_noise_ms")

Beats = dict[str, NDArray[Any]]


def corrected_beats(
    measured: pd.DataFrame, changes: Sequence[Correction], config: Config, beats_in: Callable[[Span], pd.DataFrame]
) -> tuple[pd.DataFrame, list[float]]:
    """Also the times of relabelled beats that are not there. `beats_in` gives any other measured beats."""
    was = arrays_of(measured)
    places, times_s, labels, unmatched = _edited(was, changes)
    beats = {
        name: np.append(values, np.array([None], values.dtype))[places] for name, values in was.items()
    }  # -1 is a beat that was added
    is_added, before = places < 0, {name: beats[name].copy() for name in ("label", "rr_ms", "reason")}
    beats["time_s"], beats["reported_s"][is_added] = times_s, times_s[is_added]
    _relabel(beats, is_added, np.full(len(labels), "Q", object))
    _relabel(beats, labels != beats["label"], labels)
    _time_again(beats, is_added | (np.diff(places, prepend=-1) != 1) | np.append(False, is_added[:-1]), was)
    shifts_ms, excluded = np.zeros(len(times_s)), np.zeros(len(times_s), bool)
    for change in changes:
        within = (times_s >= change.span[0]) & (times_s <= change.span[1])
        if isinstance(change, Exclude):
            excluded |= within
        elif isinstance(change, MoveTEnd):  # from the measured mark, so the latest wins
            seen_ms = usual_t_end_ms(beats_in((change.seen_from_s, change.seen_until_s)))
            shifts_ms[within] = change.shift_ms if seen_ms is None else change.t_end_ms - seen_ms
    _shift(beats, shifts_ms)
    _relabel(beats, excluded, np.full(len(labels), "Q", object))
    beats["reason"][excluded], beats["rr_ms"][excluded | np.append(False, excluded[:-1])] = EXCLUDED, np.nan
    breaks = pd.Index(before["reason"]).isin(codes.BREAKS)  # the lead has changed all the same
    _leave_out(beats, breaks, before["reason"][breaks])
    changed = (beats["label"] != before["label"]) | ~np.isclose(beats["rr_ms"], before["rr_ms"], 0, 0, equal_nan=True)
    if changed.any():
        _judge_again(beats, changed, measured, config)
    return frame(beats), unmatched


def makes_qtc(beats: pd.DataFrame) -> Flags:
    return equal(beats, "label", "N", "P") & ~equal(beats, "reason", codes.OF_SECOND_KIND)


def usual_t_end_ms(beats: pd.DataFrame) -> float | None:
    """After the R peak, among the beats that a QTc is made of."""
    ends_ms = 1000 * (column(beats, "t_end_s") - column(beats, "time_s"))[makes_qtc(beats)]
    return float(np.nanmedian(ends_ms)) if np.isfinite(ends_ms).any() else None


def _edited(was: Beats, changes: Sequence[Correction]) -> tuple[NDArray[np.intp], Floats, NDArray[Any], list[float]]:
    """Each remaining beat's place among those measured, its time and its label, which if put back keeps its QT."""
    places, times_s, labels, unmatched = np.arange(len(was["label"])), was["time_s"], was["label"].copy(), list[float]()
    for change in changes:
        if isinstance(change, AddBeat):
            if (at := _nearest(times_s, np.array([change.time_s]))[0]) < 0:
                at = times_s.searchsorted(change.time_s)
                places, times_s = np.insert(places, at, -1), np.insert(times_s, at, change.time_s)
                labels = np.insert(labels, at, "")
            labels[at] = change.label
        elif isinstance(change, OfBeats):
            found = _nearest(times_s, asked_s := np.array(change.times_s))
            if isinstance(change, Relabel):
                labels[found[found >= 0]] = change.label
                unmatched += asked_s[found < 0].tolist()
            elif isinstance(change, DeleteBeats):
                places, times_s, labels = (np.delete(each, found[found >= 0]) for each in (places, times_s, labels))
    return places, times_s, labels, unmatched


def _nearest(times_s: Floats, asked_s: Floats) -> NDArray[np.intp]:
    """Or -1, where no beat is near."""
    return pd.Index(times_s).get_indexer(pd.Index(asked_s), "nearest", tolerance=SAME_BEAT_S)


def _leave_out(beats: Beats, which: Flags, reason: object, absent: Sequence[str] = ()) -> None:
    beats["usable"][which], beats["reason"][which] = False, reason
    for name in absent:
        beats[name][which] = np.nan


def _relabel(beats: Beats, which: Flags, labels: NDArray[Any]) -> None:
    beats["label"][which] = labels[which]
    beats["reason"][which & (beats["reason"] == _OTHER_SHAPE)] = _NO_QT
    _leave_out(beats, which & ((labels == "V") | (labels == "Q")), _OTHER_SHAPE, _MEASURED)


def _time_again(beats: Beats, which: Flags, was: Beats) -> None:
    """No interval spans a gap, which the engine shows by a beat without one."""
    times_s, before_s = beats["time_s"], np.append(np.nan, beats["time_s"][:-1])
    gaps = np.cumsum([0, *np.isnan(was["rr_ms"]), 0])
    is_broken = gaps[was["time_s"].searchsorted(times_s) + 1] > gaps[was["time_s"].searchsorted(before_s, "right")]
    beats["rr_ms"][which] = np.where(is_broken, np.nan, 1000 * (times_s - before_s))[which]


def _shift(beats: Beats, shifts_ms: Floats) -> None:
    """Each beat keeps its own difference from the others, which is the variability."""
    moved = (shifts_ms != 0) & np.isfinite(beats["qt_ms"] + beats["t_end_s"])
    beats["qt_ms"][moved] += shifts_ms[moved]
    beats["t_end_s"][moved] += shifts_ms[moved] / 1000
    beats["t_peak_s"][moved & (beats["t_peak_s"] >= beats["t_end_s"])] = np.nan
    for name in _DELINEATORS:
        beats[name][moved] = np.nan
    _leave_out(beats, moved & (beats["qt_ms"] < _SHORTEST_QT_MS), _NO_QT, _MEASURED)
    _leave_out(beats, np.diff(shifts_ms, prepend=shifts_ms[:1]) != 0, MARKS_MOVED)  # a step that is not the heart's


def _judge_again(beats: Beats, changed: Flags, measured: pd.DataFrame, config: Config) -> None:
    """A rhythm is restated only where the corrections make a difference, as AF may have begun long before."""
    from qtvlive.series import screened_rows  # which brings numba with it

    doubted = np.convolve(changed, np.ones(_BEATS_SCREENED_AGAIN))[: len(changed)] > 0
    freed = doubted & pd.Index(beats["reason"]).isin(_JUDGED_AGAIN)
    beats["usable"][freed], beats["reason"][freed] = True, None
    now = screened_rows(rows_of(frame(beats)), config)
    refused = doubted & (beats["usable"] > 0) & (now["reason"] != codes.NO_REASON)
    _leave_out(beats, refused, np.array(codes.REASONS)[now["reason"][refused]])
    if measured["rhythm"].notna().any():  # a table of the first release states none
        times_s, without = beats["time_s"], screened_rows(rows_of(measured), config)
        is_soon = times_s[changed].searchsorted(times_s, "right") > times_s[changed].searchsorted(times_s - CONTEXT_S)
        beats["pattern"][is_soon] = np.array(codes.PATTERN_TEXTS)[now["pattern"][is_soon] % codes.AF]
        differs = pd.Series(without["rhythm"], without["time_s"]).reindex(times_s).to_numpy() != now["rhythm"]
        beats["rhythm"][is_soon & differs] = np.array(codes.RHYTHMS)[now["rhythm"][is_soon & differs]]


def rows_of(beats: pd.DataFrame) -> NDArray[Any]:
    """As the kernels take them."""
    rows = np.zeros(len(beats), codes.BeatRow.dtype)
    texts: Mapping[str, tuple[Sequence[str | None], int]] = {
        "label": (tuple(codes.LABELS), codes.UNKNOWN),
        "reason": (codes.REASONS, codes.EXCLUDED),
        "rhythm": (codes.RHYTHMS, codes.UNKNOWN_RHYTHM),
        "pattern": (codes.PATTERN_TEXTS, 0),
    }
    for name in rows.dtype.names or ():
        if name in texts:
            (known, other), own = texts[name], beats[name].cat
            spelt = [upgrade.BEAT_REASONS.get(text, text) for text in own.categories]
            rows[name] = np.array([*(known.index(x) if x in known else other for x in spelt), other])[own.codes]
        else:
            rows[name] = np.nan_to_num(column(beats, name)) if rows.dtype[name].kind == "i" else column(beats, name)
    rows["reason"][column(beats, "usable") > 0] = codes.NO_REASON
    # AF goes on under a rhythm that is stated before it.
    atrial = pd.Series(rows["rhythm"]).mask(np.isin(rows["rhythm"], (codes.VENTRICULAR_RHYTHM, codes.PACED_RHYTHM)))
    rows["pattern"] |= codes.AF * (atrial.ffill().to_numpy() == codes.AF_RHYTHM)
    return rows


def corrected_window(stored: Window, before: Window, after: Window) -> Window:
    """`before` and `after` are counted from the beats alone, without and with the corrections.

    A value that they share is one that the corrections leave alone, or that needs the signal, so the stored one stays.
    Nor does a value come back that the monitor withheld for a reason that beats do not show, such as VF.
    """
    withheld = (stored.why_no_indices, stored.why_no_qtc) != (before.why_no_indices, before.why_no_qtc)
    window = Window._make(
        old if was == now or (old is None and (withheld or was is not None)) else now
        for old, was, now in zip(stored, before, after, strict=True)
    )
    both = "; ".join(dict.fromkeys(filter(None, (stored.reason, after.reason)))) or None
    return window._replace(
        reason=both if withheld and before.reason != after.reason else window.reason,
        zone_note=stored.zone_note if window.in_zone else None,  # it explains the alerts as they were raised
        why_no_indices=(window.why_no_indices or stored.why_no_indices or after.why_no_indices)
        if window.qtrr_nn is None
        else None,
        why_no_qtc=(window.why_no_qtc or stored.why_no_qtc or after.why_no_qtc) if window.qtc_ms is None else None,
    )
