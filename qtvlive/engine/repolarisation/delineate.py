"""Asks the delineator where the waves of the average beat begin and end ("QT" in docs/methods.md).

It looks at each lead in turn, and answers with a distribution over time for each point. The leads' answers for the
beat as a whole are multiplied, so a lead that is sure outweighs one that is not.
"""

import math
from collections.abc import Sequence

from qtvlive.engine import codes
from qtvlive.engine.jit import kernel
from qtvlive.engine.models.network import Network, convolve
from qtvlive.engine.records import Vector
from qtvlive.engine.repolarisation.delineator_features import (
    COMMON,
    ONSET,
    OWN,
    POINTS,
    STEP_OUTPUTS,
    STEP_SAMPLES,
    T_END,
    T_PEAK,
    VIEW_SAMPLES,
    VIEW_START,
    VIEW_STEPS,
    add_lead,
    show_lead,
    start_view,
)
from qtvlive.engine.repolarisation.state import LEAST_AVERAGED, LeadQt, Qt
from qtvlive.engine.timing import samples
from qtvlive.engine.vectors import fill, highest, mean

NOISIER = 6.0  # a lead with so many times the QT lead's noise has no say
AMPLE_T = 0.5  # of the QRS: a taller T wave earns a lead no more weight
MISSED_BEATS = 6  # in a row, after which a lead's average is out of date
SAME_WAVE_SAMPLES = samples(48)  # two marks that lie further apart are on different waves
UNSURE_SAMPLES = samples(codes.UNSURE_MS)
LOWER, UPPER = 0.1, 0.9  # the quantiles that bound a mark


@kernel
def count_leads(qt: Qt, leads: Sequence[LeadQt]) -> int:
    """Choose the leads that have a say."""
    count = 0
    for lead in leads:
        fresh = lead.averaged >= LEAST_AVERAGED and lead.missed < MISSED_BEATS
        lead.counts = fresh and lead.usual_misfit <= NOISIER * leads[qt.lead].usual_misfit
        count += lead.counts
    return count


@kernel
def delineate(qt: Qt, leads: Sequence[LeadQt], network: Network) -> None:
    """Set `qt.delineation.answer`, and the own marks of each lead that counts."""
    view, answer, weights = qt.delineation.shown, qt.delineation.answer, 0.0
    start_view(view, qt.room)
    for row in range(2):
        fill(qt.delineation.span[row], 1.0)
    for point in range(len(POINTS)):
        fill(answer[point], 0.0)
    for lead in leads:
        if lead.counts:
            add_lead(view, lead.average)
    for lead in leads:
        if lead.counts:
            weight = math.sqrt(min(show_lead(view, lead.average), AMPLE_T))
            outputs, weights = convolve(network, view.inputs, VIEW_STEPS), weights + weight
            for point in range(len(POINTS)):
                _add_log_odds(answer[point], outputs, COMMON + point, weight)
            _mark_lead(lead, qt.delineation.span, qt.scratch, outputs)
    for point in range(len(POINTS)):
        _normalise(answer[point], 1 / weights)


@kernel
def _mark_lead(lead: LeadQt, span: Vector, scratch: Vector, outputs: Vector) -> None:
    onset, t_end = scratch[0][:VIEW_SAMPLES], scratch[1][:VIEW_SAMPLES]
    lead.own.t_peak = _own_mark(onset, outputs, T_PEAK)
    lead.own.onset, lead.own.t_end = _own_mark(onset, outputs, ONSET), _own_mark(t_end, outputs, T_END)
    lead.clear = quantile_of(t_end, UPPER) - quantile_of(t_end, LOWER) < UNSURE_SAMPLES
    begun, ended = 0.0, 0.0
    for i in range(VIEW_SAMPLES if lead.clear else 0):
        begun, ended = begun + onset[i], ended + t_end[i]
        span[0][i] *= 1 - begun
        span[1][i] *= ended


@kernel
def global_qt(span: Vector) -> float:
    """From the earliest onset to the latest T end of the clear leads, each as a median; negative if none is clear.

    The latest of several uncertain marks lies later than the latest of their medians.
    """
    length = 0
    for i in range(VIEW_SAMPLES):
        length += int(span[0][i] < 0.5) - int(span[1][i] >= 0.5)
    return length


@kernel
def _add_log_odds(into: Vector, outputs: Vector, output: int, weight: float) -> None:
    for step in range(VIEW_STEPS):
        for sample in range(STEP_SAMPLES):
            into[step * STEP_SAMPLES + sample] += weight * outputs[step * STEP_OUTPUTS + output * STEP_SAMPLES + sample]


@kernel
def _normalise(values: Vector, scale: float) -> None:
    """From log odds to probabilities."""
    top = highest(values)
    for i in range(len(values)):
        values[i] = math.exp(scale * (values[i] - top)) if scale * (values[i] - top) > -16 else 0.0
    share = 1 / (len(values) * mean(values))
    for i in range(len(values)):
        values[i] *= share


@kernel
def _own_mark(own: Vector, outputs: Vector, point: int) -> float:
    fill(own, 0.0)
    _add_log_odds(own, outputs, OWN + point, 1.0)
    _normalise(own, 1.0)
    return mark_near(own, likeliest(own))


@kernel
def quantile_of(odds: Vector, share: float) -> float:
    """As a place in the average."""
    below = 0.0
    for i in range(len(odds)):
        if below + odds[i] >= share and odds[i] > 0:
            return float(VIEW_START + i - 0.5 + (share - below) / odds[i])
        below += odds[i]
    return VIEW_START + len(odds) - 1.0


@kernel
def _below(odds: Vector, place: float) -> float:
    share = 0.0
    for i in range(min(round(place) - VIEW_START, len(odds))):
        share += odds[i]
    return share


@kernel
def support(odds: Vector, place: float, reach: int) -> float:
    """The probability that the point lies within reach of a place."""
    return _below(odds, place + reach + 1) - _below(odds, place - reach)


@kernel
def mark_near(odds: Vector, place: float) -> float:
    """The median on the wave at a place. That of the whole could fall between two waves."""
    return quantile_of(
        odds, (_below(odds, place - SAME_WAVE_SAMPLES) + _below(odds, place + SAME_WAVE_SAMPLES + 1)) / 2
    )


@kernel
def likeliest(odds: Vector) -> float:
    """The median, unless that falls between two waves: then that of the stretch with the most support."""
    width, inside, most, before, best_before = 2 * SAME_WAVE_SAMPLES + 1, 0.0, 0.0, 0.0, 0.0
    for i in range(len(odds)):
        left = odds[i - width] if i >= width else 0.0
        inside, before = inside + odds[i] - left, before + left
        if inside > most:
            most, best_before = inside, before
    median = quantile_of(odds, 0.5)
    return median if support(odds, median, SAME_WAVE_SAMPLES) > most / 3 else quantile_of(odds, best_before + most / 2)
