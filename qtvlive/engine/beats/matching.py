"""Aligns a wave with the templates by the cross-correlation of their slopes, which times it between samples."""

import math
from collections.abc import Sequence

from qtvlive.engine.beats.history import MAX_TEMPLATES, QRS_HALF, QRS_SAMPLES, LeadHistory, RecentBeats
from qtvlive.engine.beats.quality import LeadQuality
from qtvlive.engine.jit import kernel
from qtvlive.engine.lanes import LANES, load, put, splat
from qtvlive.engine.records import Record, Vector, floats
from qtvlive.engine.signal.state import LeadSignal
from qtvlive.engine.timing import samples
from qtvlive.engine.vectors import TINY, correlate, cosine, dot, fill, place_of_highest, span, vertex

ALIGN_SAMPLES = samples(40)  # a hump of the envelopes lies this near its QRS's centre
LAGS = 2 * ALIGN_SAMPLES + 1
SAME_AS_DOMINANT, SAME_TEMPLATE = 0.92, 0.88  # tuned; the first is stricter, as QT is measured on that template


class Match(Record):
    template: int  # -1 if none is at all alike
    position: float
    likeness: float
    dominant_position: float
    like_dominant: float
    overlap: Vector = floats(math.ceil(LAGS / LANES) * LANES)


@kernel
def match_templates(
    match: Match,
    qualities: Sequence[LeadQuality],
    signals: Sequence[LeadSignal],
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    centre: int,
) -> None:
    """Find the template that is most like the wave near `centre`, and how alike each lead is."""
    match.template, match.position, match.likeness = -1, float(centre), 0.0
    match.dominant_position, match.like_dominant = float(centre), 0.0
    for turn in range(MAX_TEMPLATES):
        template = (history.dominant + turn) % MAX_TEMPLATES
        if history.templates[template].serial == 0:
            continue
        position, likeness = _align(match.overlap, qualities, signals, pasts, template, centre)
        if turn == 0:
            match.dominant_position, match.like_dominant = position, likeness
        if likeness > match.likeness:
            match.template, match.position, match.likeness = template, position, likeness
        if match.like_dominant >= SAME_AS_DOMINANT:
            break
    for index in range(len(signals)):
        quality, signal, past = qualities[index], signals[index], pasts[index]
        quality.like_dominant = _likeness(signal, past, history.dominant, round(match.dominant_position))
        quality.like_template = 0.0
        if match.template >= 0:
            quality.like_template = _likeness(signal, past, match.template, round(match.position))


@kernel
def _likeness(signal: LeadSignal, past: LeadHistory, template: int, centre: int) -> float:
    return cosine(past.slopes[template], span(signal.slope, centre - QRS_HALF, QRS_SAMPLES))


@kernel
def _align(
    overlap: Vector,
    qualities: Sequence[LeadQuality],
    signals: Sequence[LeadSignal],
    pasts: Sequence[LeadHistory],
    template: int,
    centre: int,
) -> tuple[float, float]:
    """Where a template fits best, and the correlation of its slopes there."""
    fill(overlap, 0.0)
    for index in range(len(signals)):
        if qualities[index].weight > 0 and pasts[index].beats[template] > 0:
            usual = pasts[index].slopes[template]
            slopes = span(signals[index].slope, centre - ALIGN_SAMPLES - QRS_HALF, QRS_SAMPLES + LAGS)
            scale = qualities[index].weight / (math.sqrt(dot(usual, usual) * dot(slopes, slopes)) + TINY * TINY)
            longer = span(signals[index].slope, centre - ALIGN_SAMPLES - QRS_HALF, QRS_SAMPLES + len(overlap))
            for lag in range(0, LAGS, LANES):
                put(overlap, lag, load(overlap, lag) + splat(scale) * correlate(longer, usual, lag))
    best = place_of_highest(overlap, 1, LAGS - 1)
    whole, likeness, weight = centre - ALIGN_SAMPLES + best, 0.0, TINY
    for index in range(len(signals)):
        if qualities[index].weight > 0 and pasts[index].beats[template] > 0:
            likeness += qualities[index].weight * _likeness(signals[index], pasts[index], template, whole)
            weight += qualities[index].weight
    return centre - ALIGN_SAMPLES + vertex(overlap, best), likeness / weight
