"""The capture stage: pacing spikes that no QRS follows."""

from collections.abc import Sequence

from qtvlive.engine.beats.history import RecentBeats, beat_number, newest_beat
from qtvlive.engine.beats.quality import LeadQuality, best_lead
from qtvlive.engine.beats.stillness import is_small
from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record
from qtvlive.engine.signal.state import LeadSignal, damage_between, spike_between
from qtvlive.engine.timing import HOP_S, HOP_SAMPLES, TICK_SAMPLES, hops, samples, ticks
from qtvlive.engine.vectors import highest, span

CAPTURE_LAG_HOPS = hops(1024)  # by which the beat would have been found
# A spike this soon after a beat cannot capture; and an atrial spike's QRS may come this late.
REFRACTORY_SPIKE_SAMPLES, CAPTURE_SAMPLES = samples(450), samples(500)
NEXT_CYCLE_SAMPLES = samples(375)  # the two spikes of one cycle are one failure
LEFT_OF_SPIKE_TICKS = ticks(100)
LONE_SAMPLES = samples(1000)  # a pacemaker at 60 bpm waits this long
FAILURES, PACING_SHARE, CAPTURING_S = 3, 0.25, 30.0  # electrode pops pass for a spike or two


class Pacing(Record):
    failures: int
    first: float  # positions
    last: float
    since_s: float
    no_capture: bool


@hop_kernel
def judge_capture(
    pacing: Pacing,
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
    history: RecentBeats,
    hops_done: int,
    sighted: bool,
) -> None:
    start = (hops_done - CAPTURE_LAG_HOPS) * HOP_SAMPLES
    pacing.since_s += HOP_S * sighted
    pacing.failures *= pacing.since_s < CAPTURING_S
    spike = spike_between(signals[0].spikes, start, start + HOP_SAMPLES - 1)
    if spike > pacing.last + NEXT_CYCLE_SAMPLES and _is_unanswered(signals, qualities, history, spike):
        pacing.first = pacing.first if pacing.failures else spike
        pacing.failures, pacing.last, pacing.since_s = pacing.failures + 1, spike, 0.0
    pacing.no_capture = pacing.failures >= FAILURES


@kernel
def _is_unanswered(
    signals: Sequence[LeadSignal], qualities: Sequence[LeadQuality], history: RecentBeats, spike: float
) -> bool:
    """No beat was found near it, and none could have been missed."""
    for back in range(1, min(history.count, 4) + 1):
        if -REFRACTORY_SPIKE_SAMPLES < beat_number(history, history.count - back).position - spike < CAPTURE_SAMPLES:
            return False
    after, best = int(spike) // TICK_SAMPLES + LEFT_OF_SPIKE_TICKS, best_lead(qualities)
    paces = _is_paced(signals, best, history, spike)
    wave = highest(span(signals[best].slow, after, CAPTURE_SAMPLES // TICK_SAMPLES - LEFT_OF_SPIKE_TICKS))
    return (
        paces and damage_between(signals[best], spike, spike + CAPTURE_SAMPLES) == 0 and is_small(qualities[best], wave)
    )


@kernel
def _is_paced(signals: Sequence[LeadSignal], best: int, history: RecentBeats, spike: float) -> bool:
    """Spikes in a worse lead alone, soon after the patient's own beats, are the twitches of a muscle."""
    beat, anywhere = newest_beat(history), False
    for signal in signals:
        anywhere = anywhere or signal.spike_share > PACING_SHARE
    is_likely = history.paced or history.templates[beat.template].spiked > 0.5 or spike - beat.position > LONE_SAMPLES
    return signals[best].spike_share > PACING_SHARE or (anywhere and is_likely)
