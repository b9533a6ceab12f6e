"""Finds the pulses in one wave, each at its steepest rise, and describes them. Places are ticks."""

import math
from collections.abc import Sequence

from qtvlive.engine.jit import hop_kernel, kernel
from qtvlive.engine.records import Record, Vector, floats, several
from qtvlive.engine.signal.state import SampleCount
from qtvlive.engine.timing import RING_TICKS, TICK_S, ticks
from qtvlive.engine.vectors import cosine, highest, lowest, mean, span, store

RECENT_PULSES = 32  # a power of two
RISE_TICKS, FOOT_TICKS, SHAPE_TICKS = ticks(32), ticks(192), ticks(576)  # the first two reach to each side
PULSE_LAG_TICKS = SHAPE_TICKS - FOOT_TICKS + RISE_TICKS
RIVAL_TICKS, RIVAL_SHARE = ticks(720), 0.45  # a dicrotic wave comes this soon after its pulse, and is less steep
LONGEST_LOOP, LOOPED_PULSES = 24, 2  # pulses in a stretch that a frozen source repeats, and those that show it


class Pulse(Record):
    tick: int
    interval_s: float
    height: float
    level: float
    likeness: float  # to the usual shape
    stroke: float  # a checksum of the very samples of its upstroke, by which a frozen source is told
    is_repeat: bool


class PulseWave(Record):
    seen: bool  # it has had a sample
    tick: int  # that is being gathered, and its samples' sum and count
    total: float
    samples: int
    last: float  # sample
    rising: float  # the checksum of the samples since the wave last fell, and the highest that has ended in this tick
    risen: float
    means: Vector = floats(2 * RING_TICKS)
    rises: Vector = floats(2 * RING_TICKS)
    strokes: Vector = floats(2 * RING_TICKS)
    whole_ticks: int  # since a sample was missing
    count: int
    recent: Sequence[Pulse] = several(Pulse, RECENT_PULSES)
    usual_shape: Vector = floats(SHAPE_TICKS)
    usual_size: float


@kernel
def pulse_before(wave: PulseWave, back: int) -> Pulse:
    """1 is the newest."""
    return wave.recent[(wave.count - back) & (RECENT_PULSES - 1)]


@hop_kernel
def take_wave(wave: PulseWave, clock: SampleCount, values: Vector, count: int) -> None:
    """The last `count` samples that were taken. They are missing if there are no `values`."""
    for i in range(count if len(values) or wave.seen else 0):
        value, tick = values[i] if len(values) else math.nan, int((clock.taken - count + i) / (clock.fs * TICK_S))
        if wave.seen and tick > wave.tick:
            _end_tick(wave)
        value = value if abs(value) < 1e12 else math.nan
        wave.seen, wave.tick = wave.seen or value == value, tick
        if wave.seen:
            if value >= wave.last:
                wave.rising += (value - wave.last) ** 2 * abs(value)
            else:
                wave.rising, wave.risen = 0.0, max(wave.risen, wave.rising)
            wave.total, wave.samples, wave.last = wave.total + value, wave.samples + 1, value


@kernel
def _end_tick(wave: PulseWave) -> None:
    tick, level = wave.tick, wave.total / wave.samples
    wave.total, wave.samples, wave.whole_ticks = 0.0, 0, wave.whole_ticks + 1 if level == level else 0
    level = level if wave.whole_ticks else span(wave.means, tick - 1, 1)[0]
    store(wave.means, tick, level)
    store(wave.strokes, tick, wave.risen)
    wave.risen = 0.0
    rise = level - span(wave.means, tick - 2 * RISE_TICKS, 1)[0]
    store(wave.rises, tick - RISE_TICKS, rise if wave.whole_ticks > 2 * RISE_TICKS else 0.0)
    if wave.whole_ticks > SHAPE_TICKS + 2 * RISE_TICKS and _is_upstroke(wave, tick - PULSE_LAG_TICKS):
        _add_pulse(wave, tick - PULSE_LAG_TICKS)


@kernel
def _is_upstroke(wave: PulseWave, tick: int) -> bool:
    around = span(wave.rises, tick - FOOT_TICKS, 2 * FOOT_TICKS + 1)
    rise = around[FOOT_TICKS]
    if not (rise > max(around[FOOT_TICKS - 1], 0.0) and rise >= highest(around)):
        return False
    rival = highest(span(wave.rises, tick - RIVAL_TICKS, RIVAL_TICKS + SHAPE_TICKS - FOOT_TICKS))
    return bool(rise > RIVAL_SHARE * rival and _size(wave, tick) > 0.15 * wave.usual_size)


@kernel
def _size(wave: PulseWave, tick: int) -> float:
    return highest(span(wave.means, tick, FOOT_TICKS)) - lowest(span(wave.means, tick - FOOT_TICKS, FOOT_TICKS))


@kernel
def _add_pulse(wave: PulseWave, tick: int) -> None:
    wave.count += 1
    pulse = pulse_before(wave, 1)
    pulse.tick, pulse.interval_s, pulse.height = tick, (tick - pulse_before(wave, 2).tick) * TICK_S, _size(wave, tick)
    pulse.level = mean(span(wave.means, tick - FOOT_TICKS, SHAPE_TICKS))
    pulse.likeness = cosine(wave.usual_shape, span(wave.rises, tick - FOOT_TICKS, SHAPE_TICKS))
    pulse.stroke, pulse.is_repeat = highest(span(wave.strokes, tick - FOOT_TICKS, SHAPE_TICKS)), False
    for loop in range(1, LONGEST_LOOP + 1):
        same = True
        for back in range(1, LOOPED_PULSES + 1):
            same = same and pulse_before(wave, back).stroke == pulse_before(wave, back + loop).stroke
        pulse.is_repeat = pulse.is_repeat or same
