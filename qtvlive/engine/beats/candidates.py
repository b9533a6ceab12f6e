"""The leads' envelopes are summed by weight, and each hump of that sum is a candidate for a beat."""

from collections.abc import Sequence

from qtvlive.engine.beats.quality import LeadQuality
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Vector
from qtvlive.engine.signal.envelopes import envelope_peak
from qtvlive.engine.signal.state import LeadSignal
from qtvlive.engine.timing import ticks
from qtvlive.engine.vectors import TINY, highest, span

DECISION_TICKS = ticks(320)  # long enough to see the QRS that follows a P wave
HUMP_TICKS = ticks(80)  # half a wide QRS, so that its lobes are one hump
CONTEXT_TICKS = ticks(1800)  # holds the beat before from 35 bpm up
FAINTEST = 0.05  # of the usual QRS
LEAST_CONTRAST = 1.3  # over the background
LOUDEST = 4.0  # times the usual QRS: a huge artefact must not drown the better lead


@hop_kernel
def strength(qualities: Sequence[LeadQuality], signals: Sequence[LeadSignal], tick: int) -> float:
    total = 0.0
    for index in range(len(signals)):
        quality, signal = qualities[index], signals[index]
        fast, slow = span(signal.fast, tick, 1)[0], span(signal.slow, tick, 1)[0]
        size = (fast / (quality.fast_level + TINY) + slow / (quality.slow_level + TINY)) / 2
        total += quality.weight * size / (1 + size / LOUDEST)
    return total


@hop_kernel
def is_hump(strengths: Vector, tick: int) -> bool:
    around = span(strengths, tick - HUMP_TICKS, 2 * HUMP_TICKS + 1)
    top = around[HUMP_TICKS]
    return bool(top > FAINTEST and top > around[HUMP_TICKS - 1] and top >= highest(around))


@kernel
def stands_out(qualities: Sequence[LeadQuality], signals: Sequence[LeadSignal], tick: int) -> bool:
    """Spare the classifier the ripples: what is lost in the background, or dwarfed by a neighbour, in every lead."""
    for index in range(len(signals)):
        quality, signal = qualities[index], signals[index]
        fast, slow = envelope_peak(signal.fast, tick), envelope_peak(signal.slow, tick)
        visible = fast > LEAST_CONTRAST * quality.fast_noise or slow > LEAST_CONTRAST * quality.slow_noise
        if quality.weight > 0 and visible:
            near = highest(span(signal.fast, tick - DECISION_TICKS, 2 * DECISION_TICKS))
            if fast > 0.15 * min(near, quality.fast_level) or slow > 0.5 * quality.slow_level:
                return True
    return False
