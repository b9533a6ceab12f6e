"""One linear-phase filter, a Kaiser-windowed sinc, that also resamples.

The filter is the same curve in time at every input rate from 110 Hz, so all give the same measurements. It passes the
ECG up to 30 Hz and stops mains hum. Nothing here removes the baseline, since that would bend the T wave.
"""

import math
from functools import lru_cache

import numpy as np

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.lanes import LANES
from qtvlive.engine.records import Vector
from qtvlive.engine.signal.state import LeadSignal, SampleCount
from qtvlive.engine.timing import HOP_SAMPLES, RATE_HZ
from qtvlive.engine.vectors import correlate, dot, span, store, store_lanes

CUTOFF_HZ, KAISER_BETA = 38.0, 5.0  # the stop band then begins under 50 Hz
STOP_BAND_HZ, HIGHEST_MAINS_HZ = 50.0, 60.0
FILTER_REACH_S = 0.08  # on each side; this is also the filter's delay
PHASES_PER_S = 32_000  # an output is placed to within 0.02 ms


@lru_cache(8)  # beds share it
def resampling_filter(fs: float) -> Vector:
    """A row of taps for each place that an output can have between two input samples."""
    reach, phases = math.ceil(FILTER_REACH_S * fs), math.ceil(PHASES_PER_S / fs)
    time_s = (np.arange(1 - reach, reach + 1) - np.linspace(0, 1, phases + 1)[:, None]) / fs
    inside = np.clip(1 - (time_s / FILTER_REACH_S) ** 2, 0, None)
    cutoff_hz = CUTOFF_HZ - max(STOP_BAND_HZ - (fs - HIGHEST_MAINS_HZ), 0.0)  # under 110 Hz, hum is aliased lower
    taps = np.sinc(2 * cutoff_hz * time_s) * (np.i0(KAISER_BETA * np.sqrt(inside)) - 1)
    return np.ascontiguousarray(taps / taps.sum(axis=1, keepdims=True), np.float32)


@kernel
def samples_needed(clock: SampleCount, taps: Vector) -> int:
    """How many input samples it takes to complete the hop at hand."""
    return int(((clock.hop + 1) * HOP_SAMPLES - 1) * clock.fs / RATE_HZ) + int(taps.shape[1]) // 2 + 1


@hop_kernel
def resample(signal: LeadSignal, clock: SampleCount, taps: Vector) -> None:
    phases, length, first = taps.shape[0] - 1, taps.shape[1], clock.hop * HOP_SAMPLES
    if clock.fs == RATE_HZ:  # every output has the same taps
        raw = span(signal.raw, first + 1 - length // 2, length + HOP_SAMPLES)
        for start in range(0, HOP_SAMPLES, LANES):
            store_lanes(signal.ecg, first + start, correlate(raw, taps[0], start))
        return
    for index in range(first, first + HOP_SAMPLES):
        place = index * clock.fs / RATE_HZ
        whole = int(place)
        row = taps[int((place - whole) * phases + 0.5)]
        store(signal.ecg, index, dot(row, span(signal.raw, whole + 1 - length // 2, length)))
