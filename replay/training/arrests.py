"""What a cardiac arrest adds to an ECG, simulated: pacing spikes, chest compressions, and a monitor's filters."""

import numpy as np
from numpy.random import Generator
from scipy import signal

from replay.validation.signals import Array

FINE_HZ, SPIKE_REACH_S = 4000, 0.4
MONITOR_RATES_HZ = (100, 125, 125, 128, 200, 240, 250, 250, 256, 300, 360, 500, 1000)


def spike_shape(random: Generator) -> Array:
    """At FINE_HZ, with a height of 1 at its middle: a pulse and its recharge, behind some amplifier's filter."""
    count = round(SPIKE_REACH_S * FINE_HZ)
    pulse, after_s = np.zeros(2 * count), np.arange(count) / FINE_HZ
    width = random.integers(1, 9)
    pulse[count : count + width] = 1 / width
    if random.random() < 0.3:  # a second chamber, or a biphasic pulse
        pulse[count + random.integers(width, 60)] += random.uniform(-1.2, 0.6)
    if random.random() < 0.6:
        recharge = np.exp(-after_s / 10 ** random.uniform(-2.7, -0.9))
        pulse[count:] += random.uniform(-1, 0.4) * recharge / recharge.sum()
    kind = random.choice(["analogue", "wide", "sharp"], p=[0.45, 0.15, 0.4])
    if kind == "sharp":
        taps = 2 * round(random.uniform(0.03, 0.14) * FINE_HZ) + 1
        window = ("kaiser", random.uniform(1, 7))
        seen = signal.fftconvolve(pulse, signal.firwin(taps, random.uniform(33, 63), window=window, fs=FINE_HZ), "same")
    else:
        hz = np.exp(random.uniform(*np.log((30, 70) if kind == "analogue" else (70, 500))))
        design = signal.butter if random.random() < 0.7 else signal.bessel
        seen = signal.sosfilt(design(random.integers(1, 6), hz, fs=FINE_HZ, output="sos"), pulse)
    if random.random() < 0.25:
        seen = signal.lfilter(*signal.iirnotch(random.choice([50, 60]), random.uniform(1, 12), FINE_HZ), seen)
    top = int(np.argmax(abs(seen)))
    seen = np.roll(seen, count - top) / seen[top] * signal.windows.tukey(2 * count, 0.3)
    most = random.uniform(0.4, 1, 2) if kind == "sharp" and random.random() < 0.3 else (1, 1)
    return np.asarray(seen.clip(-most[0], most[1]) / most[1])


def spikes_at(times_s: Array, size: tuple[int, ...], fs: float, random: Generator) -> Array:
    """Leads with a spike of one shape, about 1 high, at each time. A narrow one may fall between two samples."""
    count, leads = size
    lead, shape = np.zeros(count), spike_shape(random)
    places = np.rint(times_s * fs).astype(int)[:, None] + np.arange(-int(SPIKE_REACH_S * fs), int(SPIKE_REACH_S * fs))
    values = np.interp((places / fs - times_s[:, None] + SPIKE_REACH_S) * FINE_HZ, np.arange(len(shape)), shape)
    values *= np.exp(random.normal(0, random.choice([0.01, 0.15]), (len(times_s), 1)))
    within = (places >= 0) & (places < count)
    np.add.at(lead, places[within], values[within])
    return np.outer(lead, random.choice([-1, 1], leads) * np.exp(random.normal(0, 0.3, leads)))


def compressions(shape: tuple[int, ...], fs: float, random: Generator) -> Array:
    """About 1 high in each lead, by a machine or by hand."""
    time_s, knots_s = np.arange(shape[0]) / fs, np.arange(0, shape[0] / fs + 2, 0.5)
    unevenness = random.choice([0, 0.02, 0.05, 0.1])
    pace, size = (np.interp(time_s, knots_s, random.normal(size=len(knots_s))) for _ in range(2))
    turns, phase = np.cumsum(random.uniform(80, 145) / 60 * (1 + unevenness * pace)) / fs, np.linspace(0, 1, 256)
    pushes = np.column_stack([np.interp(turns % 1, phase, _push(phase[:, None], random)) for _ in range(shape[1])])
    return np.asarray(pushes * (1 + 2.5 * unevenness * size[:, None]).clip(0.2))


def _push(phase: Array, random: Generator) -> Array:
    """A few harmonics, or a push and a release with rest between."""
    if random.random() < 0.6:
        orders = np.arange(1, random.integers(3, 11))
        sizes = random.uniform(0.2, 1, len(orders)) / orders ** random.uniform(0.8, 2)
        cycle = np.sin(2 * np.pi * (orders * phase + random.random(len(orders)))) @ sizes
    else:
        widths = random.uniform(0.05, 0.2, random.integers(2, 5))
        lobes = np.exp((np.cos(2 * np.pi * (phase - random.random(len(widths)))) - 1) / (2 * np.pi * widths) ** 2)
        cycle = lobes @ random.normal(size=len(widths))
    return np.asarray((cycle - cycle.mean()) / np.ptp(cycle))


def through_monitor(samples: Array, fs: float, random: Generator) -> Array:
    """Its low-pass and high-pass filter, in the mode for monitoring or for surgery. NaN stays NaN."""
    known = np.nan_to_num(samples - np.median(np.nan_to_num(samples), axis=0))
    taps = signal.firwin(2 * round(0.06 * fs) + 1, min(random.uniform(20, 45), 0.45 * fs), fs=fs)
    known = signal.fftconvolve(known, taps[:, None], "same", axes=0)
    known = signal.sosfilt(
        signal.butter(1, random.choice([0.05, 0.5, 1.0]), "high", fs=fs, output="sos"), known, axis=0
    )
    return np.asarray(np.where(np.isnan(samples), np.nan, known))


def at_rate(samples: Array, fs: float, new_fs: float) -> Array:
    """A hole stays a hole."""
    up, down = round(new_fs / 5), round(fs / 5)
    holes = np.isnan(samples)[np.minimum(np.arange(-(-len(samples) * up // down)) * down // up, len(samples) - 1)]
    level = np.median(np.nan_to_num(samples), axis=0)
    return np.where(holes, np.nan, signal.resample_poly(np.nan_to_num(samples - level), up, down, padtype="line"))


def pressure_wave(beats_s: Array, count: int, fs: float, random: Generator) -> Array:
    """In mmHg: a pulse with a dicrotic wave 0.2 s after each beat. Without beats it runs down to 15."""
    after_s, strokes = np.arange(round(1.5 * fs)) / fs, np.zeros(count)
    pulse = 35 * (after_s / 0.13) ** 2 * np.exp(2 - after_s / 0.065) + 7 * np.exp(-(((after_s - 0.4) / 0.07) ** 2))
    places = np.rint((beats_s + 0.2) * fs).astype(int)
    breathing = 1 + 0.05 * np.sin(2 * np.pi * 0.25 * beats_s) + random.normal(0, 0.02, len(beats_s))
    strokes[places[places < count]] = breathing[places < count]
    kept = np.exp(-1 / (2.5 * fs))
    filled = signal.lfilter([24.0], [1, -kept], strokes, zi=[60.0])[0]
    filled = signal.lfilter([1 - kept**30], [1, -(kept**30)], filled, zi=[60.0])[0]
    return np.asarray(15 + filled + signal.fftconvolve(strokes, pulse)[:count] + random.normal(0, 0.1, count))
