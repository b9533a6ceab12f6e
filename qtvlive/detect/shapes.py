"""Beat shapes: up to eight templates, each with one fiducial point, against which beats are timed between samples."""

import math

from qtvlive.detect.quality import best_lead
from qtvlive.detect.state import MAX_SHAPES, QRS_SAMPLES, WAVE_SAMPLES, Core, Lead, Leads, Record
from qtvlive.detect.timing import HOP_SAMPLES, SAMPLE_MS, samples
from qtvlive.detect.vectors import (
    TINY,
    Vector,
    blend,
    clip,
    cosine,
    cut_out,
    dot,
    fill,
    highest,
    lowest,
    remove_trend,
    span,
    vertex,
)
from qtvlive.jit import kernel

QRS_HALF, WAVE_HALF = QRS_SAMPLES // 2, WAVE_SAMPLES // 2
SEARCH_SAMPLES = samples(40)
PEAK_REACH_SAMPLES = samples(60)
SAME_AS_DOMINANT, SAME_SHAPE = 0.92, 0.88
TEMPLATE_BEATS = 16
YOUNG_BEATS = 4


@kernel
def match_shapes(core: Core, leads: Leads, centre: int) -> None:
    """Find the known shape that is most like the wave near `centre`, and leave the result in `core.match`."""
    match = core.match
    match.shape, match.position, match.likeness = -1, float(centre), 0.0
    match.dominant_position, match.like_dominant = float(centre), 0.0
    for turn in range(MAX_SHAPES):
        index = (core.dominant + turn) % MAX_SHAPES
        if core.shapes[index].serial == 0:
            continue
        position, likeness = _align(core, leads, index, centre)
        if turn == 0:
            match.dominant_position, match.like_dominant = position, likeness
        if likeness > match.likeness:
            match.shape, match.position, match.likeness = index, position, likeness
        if match.like_dominant >= SAME_AS_DOMINANT:
            break
    for lead in leads:
        lead.like_dominant = _likeness(lead, core.dominant, round(match.dominant_position))
        lead.like_shape = _likeness(lead, match.shape, round(match.position)) if match.shape >= 0 else 0.0


@kernel
def _likeness(lead: Lead, shape: int, centre: int) -> float:
    return cosine(lead.shape_slope[shape], span(lead.slope, centre - QRS_HALF, QRS_SAMPLES))


@kernel
def _align(core: Core, leads: Leads, shape: int, centre: int) -> tuple[float, float]:
    """Where a shape fits best, and the correlation of its slopes there."""
    lags = 2 * SEARCH_SAMPLES + 1
    overlap = core.scratch[0][:lags]
    fill(overlap, 0.0)
    for lead in leads:
        if lead.weight > 0 and lead.shape_beats[shape] > 0:
            template = lead.shape_slope[shape]
            slopes = span(lead.slope, centre - SEARCH_SAMPLES - QRS_HALF, QRS_SAMPLES + lags)
            scale = lead.weight / (math.sqrt(dot(template, template) * dot(slopes, slopes)) + TINY * TINY)
            _add_overlap(overlap, template, slopes, scale)
    best = 1
    for lag in range(1, lags - 1):
        best = lag if overlap[lag] > overlap[best] else best
    whole, likeness, weight = centre - SEARCH_SAMPLES + best, 0.0, TINY
    for lead in leads:
        if lead.weight > 0 and lead.shape_beats[shape] > 0:
            likeness += lead.weight * _likeness(lead, shape, whole)
            weight += lead.weight
    return centre - SEARCH_SAMPLES + vertex(overlap, best), likeness / weight


@kernel
def _add_overlap(overlap: Vector, template: Vector, slopes: Vector, scale: float) -> None:
    for lag in range(len(overlap)):
        total = slopes[0] - slopes[0]
        part = slopes[lag:]
        for i in range(QRS_SAMPLES):
            total += template[i] * part[i]
        overlap[lag] += scale * total


@kernel
def assign_shape(core: Core, leads: Leads, beat: Record) -> None:
    """Add the matched beat to its shape, or start a new one in place of the rarest."""
    match = core.match
    # Noise lowers every correlation, and must not breed shapes.
    allowance = clip(1.5 / (beat.clarity * beat.clarity + TINY), 0.0, 0.15)
    if match.like_dominant >= SAME_AS_DOMINANT - allowance:
        beat.shape, beat.position = core.dominant, match.dominant_position
    elif match.likeness >= SAME_SHAPE - allowance:
        beat.shape, beat.position = match.shape, match.position
    else:
        beat.shape = _free_place(core, leads)
    shape = core.shapes[beat.shape]
    shape.beats += 1
    # A slight pull toward the QRS's centre keeps a template from wandering over days.
    width_ms, off_centre = qrs_spread(core, leads, beat.position)
    beat.position += off_centre if shape.beats == 1 else 0.0
    for lead in leads:
        if lead.weight > 0:
            _update_template(core, lead, beat.shape, beat.position + 0.02 * clip(off_centre, -2.0, 2.0))
    step = 1 / min(shape.beats, TEMPLATE_BEATS)
    shape.width_ms += step * (width_ms - shape.width_ms) * (1.0 if width_ms < shape.width_ms or step == 1 else 0.5)
    shape.confidence += step * (beat.confidence - shape.confidence)
    shape.spike += step * (_spike_size(leads, beat.position) - shape.spike)
    _follow_peak(shape, leads, beat.shape)
    beat.peak = beat.position + shape.peak_offset


@kernel
def _free_place(core: Core, leads: Leads) -> int:
    place = core.dominant if core.shapes_made == 0 else (core.dominant + 1) % MAX_SHAPES
    for index in range(MAX_SHAPES):
        if index != core.dominant and core.shapes[index].share < core.shapes[place].share:
            place = index
    core.shapes_made += 1
    shape = core.shapes[place]
    shape.serial, shape.beats, shape.share, shape.standing = core.shapes_made, 0, 0.0, 0.0
    for lead in leads:
        lead.shape_beats[place] = 0
        fill(lead.shape_slope[place], 0.0)
    return int(place)


@kernel
def _update_template(core: Core, lead: Lead, shape: int, position: float) -> None:
    lead.shape_beats[shape] += 1
    share = 1 / min(lead.shape_beats[shape], TEMPLATE_BEATS)
    slopes, wave = core.scratch[0][:QRS_SAMPLES], core.scratch[1][:WAVE_SAMPLES]
    cut_out(lead.slope, position - QRS_HALF, slopes)
    cut_out(lead.ecg, position - WAVE_HALF, wave)
    remove_trend(wave, wave)
    if share < 1:  # an outsized artefact counts no more than a beat would
        template = lead.shape_slope[shape]
        share *= min(1.0, 2 * math.sqrt(dot(template, template) / (dot(slopes, slopes) + TINY * TINY)) + 0.01)
    blend(lead.shape_slope[shape], slopes, share)
    blend(lead.shape_wave[shape], wave, share)


@kernel
def qrs_spread(core: Core, leads: Leads, position: float) -> tuple[float, float]:
    """A beat's width in ms, as four SDs in time of its squared slopes; and their centre's distance in samples."""
    centre, first, second = round(position), 0.0, 0.0
    for lead in leads:
        if lead.weight > 0:
            slopes = span(lead.slope, centre - QRS_HALF, QRS_SAMPLES)
            scale = lead.weight / (dot(slopes, slopes) + TINY * TINY)
            for i in range(QRS_SAMPLES):
                moment = scale * slopes[i] * slopes[i] * (i - QRS_HALF)
                first += moment
                second += moment * (i - QRS_HALF)
    return 4 * SAMPLE_MS * math.sqrt(max(second - first * first, 0.0)), centre + first - position


@kernel
def _spike_size(leads: Leads, position: float) -> float:
    """The sharpest kink at a beat's start, beyond hum and noise, against the smooth QRS."""
    hop, size = math.floor(position / HOP_SAMPLES), 0.0
    for lead in leads:
        if lead.weight > 0:
            kink = highest(span(lead.sharpness, hop - 2, 3)) - 2 * highest(span(lead.sharpness, hop + 2, 2))
            slopes = span(lead.slope, round(position) - QRS_HALF, QRS_SAMPLES)
            size = max(size, kink / (max(highest(slopes), -lowest(slopes)) + TINY))
    return min(size, 2.0)


@kernel
def _follow_peak(shape: Record, leads: Leads, index: int) -> None:
    """The R peak is the largest deflection of a young shape. Later it only creeps, so that RR never jumps."""
    if shape.beats <= YOUNG_BEATS:
        shape.peak_lead = best_lead(leads)
    wave = leads[shape.peak_lead].shape_wave[index]
    level = (wave[WAVE_HALF - QRS_HALF] + wave[WAVE_HALF + QRS_HALF]) / 2
    top = WAVE_HALF + (0 if shape.beats == 1 else round(shape.peak_offset))
    if shape.beats <= YOUNG_BEATS:
        for i in range(WAVE_HALF - PEAK_REACH_SAMPLES, WAVE_HALF + PEAK_REACH_SAMPLES):
            # A later wave must be clearly larger: of an equal R and S, the R is taken.
            margin = 1.25 if (wave[i] - level) * (wave[top] - level) < 0 and i > top else 1.0
            top = (
                i
                if i == WAVE_HALF - PEAK_REACH_SAMPLES or abs(wave[i] - level) > margin * abs(wave[top] - level)
                else top
            )
    goal = vertex(wave, top) - WAVE_HALF
    creep = math.inf if shape.beats <= YOUNG_BEATS else 0.005
    shape.peak_offset += clip(goal - shape.peak_offset, -creep, creep)
    shape.peak_offset = clip(shape.peak_offset, -1.0 * PEAK_REACH_SAMPLES, 1.0 * PEAK_REACH_SAMPLES)
