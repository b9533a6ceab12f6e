"""The alternans stage: how far odd and even T waves differ, and how far the leads' T waves do.

It is the spectral method at 0.5 cycles a beat (Rosenbaum et al., N Engl J Med 1994;330:235), with one departure. An
ectopic beat may reset the phase, so each run of normal beats is summed alone, and the runs' powers are added.
"""

import math
from collections.abc import Sequence

from qtvlive.engine import codes
from qtvlive.engine.jit import kernel
from qtvlive.engine.records import Record, Vector, floats
from qtvlive.engine.repolarisation.span import AVERAGE_CENTRE
from qtvlive.engine.repolarisation.state import AVERAGE_BEATS, LeadQt, Qt
from qtvlive.engine.timing import samples
from qtvlive.engine.vectors import clip, fill, place_of_highest

TWA_BEATS, TWA_EVERY, LEAST_TWA_BEATS = 128, 16, 40
TWA_POINTS, POINT_SAMPLES, FIRST_POINT = 24, samples(24), AVERAGE_CENTRE + samples(72)
OUTLIER_SIZES, SIZE_BEATS = 3.5, 16  # times the mean size of a point's change
NOISE_GAIN = 8 / 3  # a beat less its neighbours' mean passes alternating noise this much better than white noise
SIGNIFICANT, MOST_FLOOR_UV = 3.0, 20.0  # times the floor, as is usual; over the second, a null result says nothing
LEAST_SPREAD_LEADS = 3
_SUM, _POWER, _SQUARES, _MEANS = range(4)


class Alternans(Record):
    beats: int
    after_normal: bool
    twa_uv: float  # NaN where it cannot be measured
    floor_uv: float
    spread_uv: float
    measured_s: float
    sums: Vector = floats(4, TWA_POINTS)


class LeadAlternans(Record):
    run: int  # beats in a row that count
    waves: Vector = floats(2, TWA_POINTS)  # of the last two
    sizes: Vector = floats(TWA_POINTS)
    changes: Vector = floats(TWA_BEATS, TWA_POINTS)  # each beat less its neighbours' mean, with every other sign turned
    counted: Vector = floats(TWA_BEATS)
    seen: int


@kernel
def follow_alternans(
    alternans: Alternans, leads: Sequence[LeadAlternans], row: codes.BeatRow, qt: Qt, qts: Sequence[LeadQt]
) -> None:
    """After the QT stage, which has cut this beat out of each lead and levelled it."""
    normal = row.label in (codes.NORMAL, codes.PACED) and row.reason not in (codes.NOT_DOMINANT, codes.SECOND_KIND)
    counts = normal and alternans.after_normal and qt.delineated and row.reason != codes.CUT_SHORT and row.rr_ms > 0
    alternans.beats, alternans.after_normal = alternans.beats + 1, normal
    for index in range(len(leads)):
        _add_wave(leads[index], qts[index].beat, alternans.beats, counts and qts[index].whole)
    if alternans.beats % TWA_EVERY == 0:
        first, last = qt.fiducials.qrs_end - FIRST_POINT, qt.fiducials.t_end - FIRST_POINT
        start = int(clip(first / POINT_SAMPLES + 1, 0, TWA_POINTS - 1))
        _measure(alternans, leads, start, int(clip(last / POINT_SAMPLES, start + 1, TWA_POINTS)))
        alternans.spread_uv = _spread_uv(qt, qts) if qt.delineated else math.nan
        alternans.measured_s = row.time_s


@kernel
def _add_wave(lead: LeadAlternans, beat: Vector, number: int, counts: bool) -> None:
    lead.run = lead.run + 1 if counts else 0
    lead.counted[number % TWA_BEATS] = lead.run >= 3
    lead.seen += lead.run >= 3
    changes, last, before = lead.changes[number % TWA_BEATS], lead.waves[1 - number % 2], lead.waves[number % 2]
    sign, step = 1 - 2 * (number % 2), 1 / clip(lead.seen, 1, SIZE_BEATS)
    for point in range(TWA_POINTS if counts else 0):
        value = 0.0
        for i in range(POINT_SAMPLES):
            value += beat[FIRST_POINT + point * POINT_SAMPLES + i] * (1000 / POINT_SAMPLES)
        change, before[point] = last[point] - (before[point] + value) / 2, value
        if lead.run >= 3:
            limit = OUTLIER_SIZES * lead.sizes[point] + 1 if lead.seen > 4 else math.inf
            changes[point] = sign * clip(change, -limit, limit)
            lead.sizes[point] += step * (abs(changes[point]) - lead.sizes[point])


@kernel
def _measure(alternans: Alternans, leads: Sequence[LeadAlternans], start: int, stop: int) -> None:
    """The largest alternans that stands clear of its floor, or else what the quietest lead shows."""
    alternans.twa_uv = alternans.floor_uv = math.nan
    best = -MOST_FLOOR_UV
    for lead in leads:
        twa_uv, floor_uv = _of_lead(alternans.sums, lead, alternans.beats, start, stop)
        merit = twa_uv if twa_uv > SIGNIFICANT * floor_uv else -floor_uv
        if merit > best:
            best, alternans.twa_uv, alternans.floor_uv = merit, twa_uv, floor_uv


@kernel
def _of_lead(sums: Vector, lead: LeadAlternans, newest: int, start: int, stop: int) -> tuple[float, float]:
    total, power, squares, means = sums[_SUM], sums[_POWER], sums[_SQUARES], sums[_MEANS]
    for row in range(len(sums)):
        fill(sums[row], 0.0)
    run = beats = runs = run_squares = 0
    for age in range(TWA_BEATS + 1):
        place = (newest - age) % TWA_BEATS
        if age < TWA_BEATS and lead.counted[place]:
            run, changes = run + 1, lead.changes[place]
            for point in range(TWA_POINTS):
                total[point] += changes[point]
                squares[point] += changes[point] * changes[point]
        elif run:
            for point in range(TWA_POINTS):
                power[point] += total[point] * total[point]
                means[point] += total[point] * total[point] / run
            fill(total, 0.0)
            run, beats, runs, run_squares = 0, beats + run, runs + 1, run_squares + run * run
    if beats - runs < LEAST_TWA_BEATS:
        return math.nan, math.nan
    for point in range(TWA_POINTS):
        squares[point] = NOISE_GAIN * max(squares[point] - means[point], 0.0) / (beats - runs) * beats / run_squares
        total[point] = power[point] / run_squares - squares[point]
    top = place_of_highest(total, start, stop)
    return math.sqrt(max(total[top], 0.0)), math.sqrt(squares[top])


@kernel
def _spread_uv(qt: Qt, qts: Sequence[LeadQt]) -> float:
    """T-wave heterogeneity: the largest SD between the leads' average beats, from the QRS end to the T end."""
    largest = math.nan
    for place in range(int(qt.fiducials.qrs_end), int(qt.fiducials.t_end) * (len(qts) >= LEAST_SPREAD_LEADS), 2):
        count, total, squares = 0, 0.0, 0.0
        for lead in qts:
            if lead.counts and lead.averaged >= AVERAGE_BEATS // 2:
                count, total, squares = count + 1, total + lead.average[place], squares + lead.average[place] ** 2
        if count >= LEAST_SPREAD_LEADS and not squares / count - (total / count) ** 2 <= largest:
            largest = squares / count - (total / count) ** 2
    return 1000 * math.sqrt(abs(largest))
