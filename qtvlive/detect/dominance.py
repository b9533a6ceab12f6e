"""Which shape is the patient's own: common, narrow, and on time. It is learned again when the QRS changes for good."""

import math

from qtvlive.detect.state import MAX_SHAPES, Core, Record
from qtvlive.detect.vectors import TINY, clip, log_ratio
from qtvlive.jit import kernel

SHARE_BEATS = 64
RELEARN_RUN = 8
NARROW_MS = 100.0
SLOW_RR_S = 0.6
FASTER = 0.93
# What it takes to outweigh being e times rarer.
WIDTH_COST_MS, EARLINESS_COST = 14.0, 0.12
HYSTERESIS = 0.7
PACING_SPIKE, PACED_WIDTH_MS, PACED_EARLINESS = 0.45, 105.0, 0.1


@kernel
def update_dominance(core: Core, beat: Record) -> None:
    shape, own = core.shapes[beat.shape], could_be_own_rhythm(core, beat)
    rr_s, step = min(beat.interval_s, 2.0), 1 / min(shape.beats, 16)
    shape.earliness += step * (clip(-log_ratio(rr_s, beat.usual_rr_s), -0.2, 0.5) - shape.earliness)
    shape.rr_s += step * (rr_s - shape.rr_s)
    relearning = own and beat.run >= RELEARN_RUN
    for index in range(MAX_SHAPES):
        other, hit = core.shapes[index], 1.0 * (index == beat.shape)
        other.share += (hit - other.share) / SHARE_BEATS
        if own:
            other.standing += (hit - other.standing) / SHARE_BEATS
        if relearning and index == core.dominant != beat.shape:
            other.standing *= 0.7
    settled = shape.beats >= min(4, core.shapes[core.dominant].beats + 1)
    if settled and _oddness(shape) < _oddness(core.shapes[core.dominant]) - HYSTERESIS:
        core.dominant = beat.shape


@kernel
def could_be_own_rhythm(core: Core, beat: Record) -> bool:
    """A fast run of wide beats never takes over, however long it lasts, unless it keeps the rate that went before."""
    shape, dominant = core.shapes[beat.shape], core.shapes[core.dominant]
    if beat.shape == core.dominant or dominant.beats < RELEARN_RUN or beat.interval_s > SLOW_RR_S:
        return True
    narrow = shape.width_ms < min(NARROW_MS, dominant.width_ms + 10) or shape.width_ms < dominant.width_ms - 10
    return bool(narrow or min(beat.interval_s, shape.rr_s) > FASTER * dominant.rr_s)


@kernel
def is_paced(shape: Record) -> bool:
    """Wide, on time, and opened by a spike."""
    wide = shape.width_ms > PACED_WIDTH_MS
    return bool(wide and shape.spike > PACING_SPIKE and shape.beats > 2 and shape.earliness < PACED_EARLINESS)


@kernel
def _oddness(shape: Record) -> float:
    rarity = -math.log(shape.standing + TINY)
    width_ms = NARROW_MS if is_paced(shape) else shape.width_ms
    return float(rarity + width_ms / WIDTH_COST_MS + max(shape.earliness, 0.0) / EARLINESS_COST)
