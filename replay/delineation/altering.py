"""Varies an average beat in ways whose effect on its marks is known: there are only 200 marked patients.

Long QT is rare among them, so a quarter of the copies have their T wave drawn out, and some get a second hump.
"""

import math

import numpy as np
from numba import njit

from qtvlive.engine.repolarisation.delineator_features import (
    BEFORE_QRS,
    ONSET,
    QRS_END,
    T_END,
    T_PEAK,
    add_lead,
    show_lead,
    start_view,
)
from qtvlive.engine.repolarisation.span import AVERAGE_CENTRE, AVERAGE_SAMPLES
from qtvlive.engine.timing import RATE_HZ, SAMPLE_MS
from replay.validation.signals import Array

MS = 1 / SAMPLE_MS
LONGEST_QT = 780 * MS
_LAG_SHARES = np.array([0.0, 1, 1, 0])
PLACES = np.arange(AVERAGE_SAMPLES, dtype=np.float64)


@njit
def seed(number: int) -> None:
    np.random.seed(number)


@njit
def _between(low: float, high: float) -> float:
    return np.random.uniform(low, high)


@njit
def _chance(share: float) -> bool:
    return np.random.random() < share


@njit
def _add_hump(wave: Array, start: float, width: float, height: float) -> None:
    for i in range(max(math.ceil(start), 0), min(int(start + width) + 1, len(wave))):
        wave[i] += height * math.sin(math.pi * (i - start) / width) ** 2


@njit
def retiming(marks: Array, room: float) -> tuple[Array, Array]:
    """Knots before and after: the start, POINTS, the next P wave, the next QRS's foot, and the next beat."""
    end = AVERAGE_CENTRE + room
    foot = max(end - BEFORE_QRS, marks[T_END] + 2)
    p_wave = max(end - 280 * MS, (2 * marks[T_END] + foot) / 3)
    before = np.array([0.0, marks[ONSET], marks[QRS_END], marks[T_PEAK], marks[T_END], p_wave, foot, foot + BEFORE_QRS])
    parts, whole = np.maximum(np.diff(before), 1.0), math.exp(np.random.normal(0, 0.08))
    parts[1] *= math.exp(np.random.normal(0, 0.13))
    parts[2:4] *= whole * np.exp(np.random.normal(0, 0.09, 2))
    parts[4] *= whole * math.exp(np.random.normal(0, 0.5))
    if _chance(0.25):
        gain = _between(0, min(320 * MS, max(LONGEST_QT - parts[1:4].sum(), 0.0)))
        share = _between(0.25, 1.0)  # of it before the T peak
        parts[2], parts[3] = parts[2] + share * gain, parts[3] + (1 - share) * gain
        parts[4] = max(parts[4] + gain * _between(-1, 1.5), 3.0)
    elif _chance(0.15):  # a fast heart, whose P wave follows the T wave at once
        parts[2:4] *= _between(0.7, 0.95)
        parts[4], parts[5] = min(parts[4], _between(1, 10)), parts[5] * _between(0.7, 1.0)
    onset = (
        AVERAGE_CENTRE + (marks[ONSET] - AVERAGE_CENTRE) * parts[1] / (before[2] - before[1]) + np.random.normal(0, 2.5)
    )
    after = np.concatenate((np.zeros(1), np.cumsum(parts)))
    return before, after + onset - after[1]


@njit
def _smoothed(values: Array, times: int) -> Array:
    for _ in range(times):
        earlier = values[0]
        for i in range(1, len(values) - 1):
            earlier, values[i] = values[i], (earlier + 2 * values[i] + values[i + 1]) / 4
    return values


@njit
def _graft(wave: Array, marks: Array, donor: Array, donor_marks: Array) -> None:
    """Another patient's P wave and QRS, so that the model cannot know a T wave by whose it is."""
    pace = (donor_marks[QRS_END] - donor_marks[ONSET]) / (marks[QRS_END] - marks[ONSET])
    other = np.interp(donor_marks[ONSET] + pace * (PLACES - marks[ONSET]), PLACES, donor)
    qrs = slice(AVERAGE_CENTRE - 20, AVERAGE_CENTRE + 20)
    other *= np.ptp(wave[qrs]) / (np.ptp(other[qrs]) + 1e-9) * (1 if _chance(0.5) else -1)
    wave += (other - wave) * np.interp(PLACES, marks[QRS_END] + np.array([0.0, 12]), np.array([1.0, 0]))


@njit
def _reshape(wave: Array, marks: Array, room: float, extras: Array) -> None:
    """`extras` are what all leads share: whether and where there is a second hump, a U wave and a P wave."""
    j_point, t_peak, t_end = marks[QRS_END], marks[T_PEAK], marks[T_END]
    qrs = np.ptp(wave[AVERAGE_CENTRE - 20 : AVERAGE_CENTRE + 20])
    gain = math.exp(np.random.normal(-0.1, 0.45)) * (_between(0.1, 0.5) if _chance(0.1) else 1.0)
    wave *= np.interp(PLACES, np.array([j_point - 3, j_point + 8, t_end + 5, t_end + 40]), np.array([1, gain, gain, 1]))
    last_limb = wave[int(t_peak)] - wave[min(int(t_end), AVERAGE_SAMPLES - 1)]
    if _chance(0.25):  # the ST segment is raised or lowered
        wave += (
            np.random.normal(0, 0.05)
            * qrs
            * np.interp(PLACES, np.array([j_point - 8, j_point, t_peak]), np.array([0.0, 1, 0]))
        )
    if extras[0]:
        _add_hump(wave, t_peak - extras[0] - 90 * MS, 180 * MS, last_limb * _between(0.1, 1.0))
    if extras[1] and t_end + extras[2] + extras[1] / 2 > t_peak + 150 * MS:  # nearer, it is a notched T wave
        _add_hump(
            wave, t_end + extras[2], extras[1], last_limb * _between(-0.15, 0.5) + np.random.normal(0, 0.008) * qrs
        )
    if extras[3] and AVERAGE_CENTRE + room - extras[3] > t_end - 30 * MS:
        height = np.random.normal(0, 0.08) * qrs
        _add_hump(wave, AVERAGE_CENTRE + room - extras[3], 110 * MS, height)
        _add_hump(wave, AVERAGE_CENTRE - extras[3], 110 * MS, height)


@njit
def _record(wave: Array, marks: Array) -> None:
    """As another amplifier would, with what noise an average keeps."""
    qrs = np.ptp(wave[AVERAGE_CENTRE - 20 : AVERAGE_CENTRE + 20])
    if _chance(0.3):
        share, level = 2 * math.pi * _between(0.05, 0.8) / RATE_HZ, 0.0
        for i in range(int(marks[ONSET]), len(wave)):
            level += share * (wave[i] - level)
            wave[i] -= level
    _smoothed(wave, np.random.randint(1, 6) if _chance(0.25) else 0)
    wave += qrs * 0.012 * _between(0, 1) ** 2 * _smoothed(np.random.normal(0, 2, len(wave)), 3)
    for _ in range(2):
        hz = _between(0.5, 7)
        wave += (
            qrs * np.random.normal(0, 0.015 / (1 + hz)) * np.sin(2 * math.pi * hz * PLACES / RATE_HZ + _between(0, 7))
        )
    knot = int(marks[ONSET] + (_between(-10, 6) if _chance(0.3) else 0))
    wave -= wave[knot - 5 : knot].mean() + qrs * np.random.normal(0, 0.02) * (PLACES - knot) / RATE_HZ


@njit
def altered_example(
    views: Array, waves: Array, own: Array, common: Array, room: float, count: int, donor: Array, donor_marks: Array
) -> Array:
    """Show `count` of the leads in `views[0]`, and return the marks of the first: its own, then the common ones."""
    order, (before, after) = np.random.permutation(len(waves)), retiming(common, room)
    source = _smoothed(np.interp(PLACES, after, before), 4).clip(0, min(before[-2], AVERAGE_SAMPLES - 1))
    marks, room = after[1:5], after[-1] - AVERAGE_CENTRE
    hump, u_wave = _between(80, 160) * MS, _between(120, 260) * MS * _chance(0.3)
    hump *= _chance(0.2) and marks[T_PEAK] - hump > marks[QRS_END] + 110 * MS
    extras = np.array([hump, u_wave, _between(-40, 40) * MS, _between(170, 340) * MS * _chance(0.25)])
    grafted, mixed, wave = _chance(0.5), _chance(0.3), np.zeros(AVERAGE_SAMPLES, np.float32)
    start_view(views[0], room * math.exp(np.random.normal(0, 0.015)))
    # Leads differ in when their T wave ends, and the model must read that from the lead, not from the others.
    lags = np.random.normal(0, 20 * MS, min(count, len(waves))) * (
        marks[T_END] + 60 * MS < AVERAGE_CENTRE + room - BEFORE_QRS
    )
    lags = (lags - np.median(lags)).clip(-40 * MS, 40 * MS) * _chance(0.3)
    knots = np.array([marks[QRS_END], marks[T_PEAK], marks[T_END], marks[T_END] + 160 * MS])
    for place in range(len(lags) - 1, -1, -1):
        lead = order[place]
        other = waves[np.random.randint(len(waves))] * np.random.uniform(-0.7, 0.7) * mixed
        altered = np.interp(source, PLACES, waves[lead] + other)
        if grafted:
            _graft(altered, marks, donor[np.random.randint(len(donor))], donor_marks)
        _reshape(altered, marks, room, extras)
        altered = np.interp(PLACES - lags[place] * np.interp(PLACES - lags[place], knots, _LAG_SHARES), PLACES, altered)
        _record(altered, marks)
        wave[:] = altered
        add_lead(views[0], wave)
    show_lead(views[0], wave)
    first = marks.copy() if mixed else np.interp(own[order[0]], before, after)
    first[T_PEAK:] += lags[0]
    if grafted:
        first[:T_PEAK] = np.nan
    return np.concatenate((first, marks))
