"""The same indices and warnings for beats that were measured elsewhere, or corrected by hand."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from qtvlive.alarms.patterns import pattern_grounds
from qtvlive.alarms.tracker import Tracker
from qtvlive.alarms.trends import Trends
from qtvlive.config import Config
from qtvlive.engine import codes
from qtvlive.engine.beats.history import RATE_SPAN_S
from qtvlive.engine.codes import BeatRow
from qtvlive.engine.facade import network_of
from qtvlive.engine.indices.log import beats_of, rows_of
from qtvlive.engine.indices.meter import Meter
from qtvlive.engine.indices.screening import Screen, screen_beats, start_screen
from qtvlive.engine.patterns.fibrillation import AF_CONTRACT
from qtvlive.engine.patterns.stage import Patterns, name_patterns
from qtvlive.engine.records import Vector, new_records
from qtvlive.engine.rhythm.silence import STALE_RATE_S
from qtvlive.errors import InputError
from qtvlive.events import Beat, Event, Window

_LONGEST_GAP_S = 3600.0
_PLAUSIBLE_MS = {"rr_ms": (20.0, 60_000.0), "qt_ms": (20.0, 2000.0)}


def window_indices(rr_ms: ArrayLike, qt_ms: ArrayLike, config: Config | None = None) -> Window:
    """The indices of one window over a whole series. RR(n) ends at beat n; NaN marks a missing value."""
    return window_of(beats_from_intervals(rr_ms, qt_ms), config)


def beats_from_intervals(rr_ms: ArrayLike, qt_ms: ArrayLike, labels: Sequence[str] | None = None) -> list[Beat]:
    """Beats whose times are the running sum of RR. Where one is missing, the median stands in."""
    rr, qt = _series("rr_ms", rr_ms), _series("qt_ms", qt_ms)
    names = ["N"] * len(rr) if labels is None else list(labels)
    if not len(rr) == len(qt) == len(names):
        raise InputError(f"there are {len(rr)} RR, {len(qt)} QT and {len(names)} labels; give one of each per beat")
    known = rr[np.isfinite(rr)]
    rows = np.zeros(len(rr), BeatRow.dtype)
    for name in (
        "qrs_onset_s",
        "t_peak_s",
        "t_end_s",
        "qrs_ms",
        "r_mv",
        "qt_noise_ms",
        "qt_global_ms",
        "qt_lower_ms",
        "qt_upper_ms",
        "p_wave",
    ):
        rows[name] = math.nan
    times_s = np.nan_to_num(rr, nan=np.quantile(known, 0.5, method="lower") if len(known) else 1000).cumsum() / 1000
    rows["time_s"], rows["reported_s"], rows["rr_ms"], rows["qt_ms"] = times_s, times_s, rr, qt
    return [beat._replace(label=name, rhythm=None) for beat, name in zip(beats_of(rows), names, strict=True)]


def window_of(beats: Iterable[Beat], config: Config | None = None) -> Window:
    """One window over exactly these beats, whatever its length in `config`."""
    config = config or Config()
    rows = _screened(beats, config)
    end_s = float(rows["time_s"][-1]) if len(rows) else 0.0
    # The search for periodic errors lays the whole span on a grid, so a long gap is closed up first.
    closed_s = np.maximum(np.diff(rows["time_s"], prepend=rows["time_s"][:1]) - _LONGEST_GAP_S, 0).cumsum()
    for name in ("time_s", "qrs_onset_s", "t_peak_s", "t_end_s", "reported_s"):
        rows[name] -= closed_s
    window = Meter(config).read(rows, end_s - closed_s[-1:].sum().item(), _rate(rows), _rhythm(rows), whole=True).window
    return window._replace(time_s=end_s)


def analyze_beats(beats: Iterable[Beat], config: Config | None = None) -> list[Event]:
    """The beats, screened, with the sliding windows and their warnings, and AF. The lethal alarms need a signal."""
    config = config or Config()
    rows = _screened(beats, config)
    if not len(rows):
        return []
    times_s, step_s = rows["time_s"].copy(), config.window.step_s
    rr_alone = np.isnan(rows["qt_ms"]).all()  # in which no QT is expected
    meter, tracker = (
        Meter(config),
        Tracker([*config.limits.silent, "rhythm_check", *["qt_unavailable"] * bool(rr_alone)]),
    )
    trends = Trends(config, tracker, needs_floor=bool(np.isfinite(rows["qt_noise_ms"]).any()))
    events: list[Event] = []
    told, lasting = 0, rows["pattern"] // codes.AF
    changes = np.flatnonzero(np.diff(lasting, prepend=0))
    for number in _window_numbers(times_s, step_s, config.window.length_s):
        end_s = round(number * step_s, 5)
        first, recent, stop = times_s.searchsorted(
            [end_s - config.window.length_s, end_s - RATE_SPAN_S, end_s], "right"
        )
        reading = meter.read(rows[first:stop], end_s, _rate(rows[recent:stop]), _rhythm(rows[recent:stop]))
        events += beats_of(rows[told:stop])
        for row in changes[changes.searchsorted(told) : changes.searchsorted(stop)]:
            events += _pattern_alarms(tracker, int(lasting[row]), rows[: row + 1])
        events += tracker.escalate(end_s)
        has_ecg = bool(stop and end_s - times_s[stop - 1] <= STALE_RATE_S)  # only beats can show that there is one
        events += trends.update(reading, config.limits, end_s, has_ecg=has_ecg)
        told = stop
    return events + list(beats_of(rows[told:]))


def windows_at(rows: Vector, ends_s: Vector, config: Config) -> Iterator[Window]:
    """Over beats that are screened already. As in a monitor, each window holds those that were reported by its end."""
    meter, trends = Meter(config), Trends(config, Tracker())
    times_s, reported_s = rows["time_s"].copy(), np.fmax.accumulate(np.fmax(rows["reported_s"], rows["time_s"]))
    for end_s in ends_s.tolist():
        first, recent = times_s.searchsorted([end_s - config.window.length_s, end_s - RATE_SPAN_S], "right")
        stop = reported_s.searchsorted(end_s, "right")
        reading = meter.read(rows[first:stop], end_s, _rate(rows[recent:stop]), _rhythm(rows[recent:stop]))
        trends.pre_vt.update(reading, end_s, has_ecg=True)
        yield reading.window._replace(in_zone=trends.pre_vt.in_zone)


def _window_numbers(times_s: Vector, step_s: float, length_s: float) -> Iterator[int]:
    """As in a monitor, the windows stop once a gap has emptied them, and resume with the beats."""
    done = math.floor(times_s[0] / step_s)
    for stretch in np.split(times_s, np.flatnonzero(np.diff(times_s) > length_s + step_s) + 1):
        last_s = stretch[-1] if stretch[-1] == times_s[-1] else stretch[-1] + length_s
        first, done = max(done + 1, math.ceil(stretch[0] / step_s)), math.ceil(last_s / step_s)
        yield from range(first, done + 1)


def _pattern_alarms(tracker: Tracker, bits: int, rows: Vector) -> list[Event]:
    """At the last of these beats."""
    now_s, alarms = float(rows["time_s"][-1]), list[Event]()
    for bit, kind in enumerate(codes.LASTING_PATTERNS):
        if not bits >> bit & 1:
            alarms += tracker.end(kind, now_s)
        elif not tracker.current(kind):
            alarms += tracker.start(kind, pattern_grounds(kind, rows), now_s)
    return alarms


def _rhythm(rows: Vector) -> str:
    return codes.RHYTHMS[rows["rhythm"][-1] if len(rows) else codes.UNKNOWN_RHYTHM]


def _series(name: str, values: ArrayLike) -> Vector:
    try:
        series = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, with NaN where missing ({error})") from None
    if series.ndim != 1:
        raise InputError(f"{name} has shape {series.shape}; give one value per beat")
    _check_range(name, series)
    return series


def _check_range(name: str, series: Vector) -> None:
    low, high = _PLAUSIBLE_MS[name]
    if len(wrong := series[(series < low) | (series > high)]):
        raise InputError(f"{name} holds {wrong[0]:g}; give ms from {low:g} to {high:g}, and NaN where missing")


def _screened(beats: Iterable[Beat], config: Config) -> Vector:
    return screened_rows(rows_of(beats), config)


def screened_rows(rows: Vector, config: Config) -> Vector:
    """Judges them in place, and names their rhythms and patterns."""
    if not (np.diff(rows["time_s"]) > 0).all() or not np.isfinite(rows["time_s"]).all():
        raise InputError("the beats' times do not increase; sort them, and remove any that are doubled or missing")
    screens = new_records(Screen, 1)
    start_screen(screens[0], config.window)
    screens[0].ordinary = True  # the first RR ends at the first beat, so a beat before it is implied
    screen_beats(screens, rows)
    name_patterns(new_records(Patterns, 1), rows, *network_of(AF_CONTRACT))
    return rows


def _rate(rows: Vector) -> float | None:
    known = rows["rr_ms"][np.isfinite(rows["rr_ms"])]
    return 60_000 * len(known) / float(known.sum()) if len(known) else None
