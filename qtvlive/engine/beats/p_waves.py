"""Whether a beat follows the patient's usual P wave. A conducted beat does, however wide it is, and a PVC does not."""

import math
from collections.abc import Sequence

from qtvlive.engine.beats.history import WAVE_HALF, LeadHistory, PastBeat, RecentBeats, Template
from qtvlive.engine.beats.quality import LeadQuality
from qtvlive.engine.jit import kernel
from qtvlive.engine.lanes import LANES, load, put, splat
from qtvlive.engine.signal.state import SLOPE_REACH, LeadSignal
from qtvlive.engine.timing import SAMPLE_MS, samples
from qtvlive.engine.vectors import TINY, correlate, dot, fill, place_of_highest, span

P_START, P_SAMPLES = SLOPE_REACH, samples(160)  # in a template's waveform: from 244 to 84 ms before the QRS's centre
P_LAGS, EARLIEST_P = 3 * LANES, samples(68)  # a wider QRS has its centre later, and so its P wave further back
CLEAR_P, LOST_P = 0.7, 0.75  # tuned: a correlation, and the share of the usual one under which the P wave is gone


@kernel
def match_p_wave(
    beat: PastBeat,
    history: RecentBeats,
    pasts: Sequence[LeadHistory],
    signals: Sequence[LeadSignal],
    qualities: Sequence[LeadQuality],
) -> None:
    """Slide the slopes of the dominant template's P wave along what precedes the beat. Quiet leads count most."""
    usual, overlap = history.scratch[0][:P_SAMPLES], history.scratch[1][:P_LAGS]
    first, usual_energy, energy = round(beat.position) - WAVE_HALF + P_START - EARLIEST_P, TINY, TINY
    fill(overlap, 0.0)
    for index in range(len(signals)):
        weight = _weight(qualities[index], pasts[index], history)
        if weight > 0:
            wave, slopes = pasts[index].waves[history.dominant], span(signals[index].slope, first, P_SAMPLES + P_LAGS)
            for i in range(P_SAMPLES):
                usual[i] = wave[P_START + i + SLOPE_REACH] - wave[P_START + i - SLOPE_REACH]
            usual_energy += weight * dot(usual, usual)
            for lag in range(0, P_LAGS, LANES):
                put(overlap, lag, load(overlap, lag) + splat(weight) * correlate(slopes, usual, lag))
    best = place_of_highest(overlap, 0, P_LAGS)
    for index in range(len(signals)):
        slopes = span(signals[index].slope, first + best, P_SAMPLES)
        energy += _weight(qualities[index], pasts[index], history) * dot(slopes, slopes)
    beat.p_likeness, beat.p_gain = overlap[best] / math.sqrt(energy * usual_energy), overlap[best] / usual_energy
    beat.p_lag_ms = SAMPLE_MS * (best - EARLIEST_P)


@kernel
def _weight(quality: LeadQuality, past: LeadHistory, history: RecentBeats) -> float:
    if quality.weight == 0 or past.beats[history.dominant] == 0:
        return 0.0
    return math.sqrt(quality.weight) / ((quality.slow_noise + 0.02 * quality.slow_level) ** 2 + TINY)


@kernel
def is_conducted(template: Template, dominant: Template) -> bool:
    """Its beats follow the usual P wave about as faithfully as the dominant ones do."""
    return dominant.p_likeness > CLEAR_P and template.p_likeness > LOST_P * dominant.p_likeness
