"""Three ways to time one beat's T end against the average beat. Each gives a shift in samples, or NaN.

`shift` and `stretch` are the same least-squares fit (Gauss-Newton), with gain, level and tilt free. The beat is
resampled onto the average's grid, so every stretch is judged on the same number of points.
"""

import math

from qtvlive.detect.state import AVERAGE_CENTRE, AVERAGE_SAMPLES, Core, Record
from qtvlive.detect.timing import SAMPLE_MS, samples
from qtvlive.detect.vectors import TINY, Vector, clip, dot, interpolate, mean, remove_trend
from qtvlive.jit import kernel

METHODS = ("shift", "tangent", "stretch")
SHIFT, TANGENT, STRETCH = range(len(METHODS))

T_SAMPLES, TAIL_SAMPLES = samples(280), samples(40)
ST_SAMPLES = samples(48)  # after the QRS, which does not move with the T wave
P_SAMPLES = samples(220)
STRETCH_START = AVERAGE_CENTRE + samples(50)
MOST_SHIFT, MOST_STRETCH = samples(80), 0.2
LEAST_GAIN, MOST_GAIN = 0.3, 3.0
TANGENT_SPAN, TANGENT_REACH = samples(12), samples(40)
PEAK_REACH = samples(60)
STEPS = 10
LONGEST_STEP, CLOSE_ENOUGH, SETTLED = 5.0, 0.005, 0.1  # in samples


@kernel
def t_window(qt: Record, stretch: bool) -> tuple[int, int]:
    """The part of the average that is fitted. At fast rates it gives up its tail, where the next P wave moves."""
    marks = qt.marks
    if stretch:
        return STRETCH_START, max(round(marks.t_end), STRETCH_START + TAIL_SAMPLES)
    start = min(max(marks.t_end - T_SAMPLES, marks.qrs_end + ST_SAMPLES), marks.t_end - 3 * TAIL_SAMPLES)
    return round(start), round(clip(AVERAGE_CENTRE + qt.room - P_SAMPLES, marks.t_end, marks.t_end + TAIL_SAMPLES))


@kernel
def fit(core: Core, wave: Vector, average: Vector, stretch: bool) -> tuple[float, float, float]:
    """The shift of the T end; the RMS of what the fit leaves; and how many ms of shift would leave as much."""
    start, stop = t_window(core.qt, stretch)
    count = stop - start
    shape, motion, moved = core.scratch[0][:count], core.scratch[1][:count], core.scratch[2][:count]
    _basis(average, start, stretch, shape, motion)
    shape_energy, motion_energy = dot(shape, shape) + TINY * TINY, dot(motion, motion) + TINY * TINY
    shift, gain, step = 0.0, 1.0, 0.0
    most = min(MOST_STRETCH * count if stretch else MOST_SHIFT, AVERAGE_SAMPLES - 4.0 - stop)
    for _ in range(STEPS):
        _warp(wave, start, shift, stretch, moved)
        gain = dot(moved, shape) / shape_energy
        step = clip(-dot(moved, motion) / motion_energy / max(gain, LEAST_GAIN), -LONGEST_STEP, LONGEST_STEP)
        shift = clip(shift + step, -most, most)
        if abs(step) < CLOSE_ENOUGH:
            break
    for i in range(count):
        moved[i] -= gain * shape[i]
    remove_trend(moved, moved)
    left, fits = dot(moved, moved), abs(step) < SETTLED and LEAST_GAIN < gain < MOST_GAIN
    return shift if fits else math.nan, math.sqrt(left / count), SAMPLE_MS * math.sqrt(left / motion_energy)


@kernel
def _basis(average: Vector, start: int, stretch: bool, shape: Vector, motion: Vector) -> None:
    """The T wave, and how it changes as it moves, less what gain, level and tilt could mimic."""
    count = len(shape)
    before, after = average[start - 1 :], average[start + 1 :]
    for i in range(count):
        motion[i] = (after[i] - before[i]) * (0.5 * i / count if stretch else 0.5)
    remove_trend(average[start : start + count], shape)
    remove_trend(motion, motion)
    overlap = dot(motion, shape) / (dot(shape, shape) + TINY * TINY)
    for i in range(count):
        motion[i] -= overlap * shape[i]


@kernel
def _warp(wave: Vector, start: int, shift: float, stretch: bool, into: Vector) -> None:
    if stretch:
        for i in range(len(into)):
            interpolate(wave, start + i + shift * i / len(into), into[i : i + 1])
    else:
        interpolate(wave, start + shift, into)


@kernel
def tangent(marks: Record, wave: Vector, average: Vector) -> float:
    """Where the steepest tangent to the T wave's last limb meets the baseline."""
    limb = round(marks.t_limb)
    sign = 1.0 if average[limb - TANGENT_SPAN] > average[limb + TANGENT_SPAN] else -1.0
    steepest, fall = limb, 0.0
    for at in range(max(limb - TANGENT_REACH, round(marks.t_peak)), limb + TANGENT_REACH):
        here = sign * (wave[at - TANGENT_SPAN] - wave[at + TANGENT_SPAN]) / (2 * TANGENT_SPAN)
        if here > fall:
            steepest, fall = at, here
    shift = steepest + sign * wave[steepest] / (fall + TINY) - marks.t_end
    return float(shift) if fall > 0 and abs(shift) < MOST_SHIFT else math.nan


@kernel
def time_t_end(core: Core, wave: Vector, average: Vector) -> float:
    """By the chosen method."""
    if core.qt.method == TANGENT:
        return tangent(core.qt.marks, wave, average)
    return fit(core, wave, average, core.qt.method == STRETCH)[0]


@kernel
def time_t_peak(marks: Record, wave: Vector, average: Vector, shift: int) -> float:
    """The average's T peak, moved by the whole wave's `shift` and then by what best fits its top."""
    first, count = round(marks.t_peak) - PEAK_REACH, 2 * PEAK_REACH + 1
    own, usual = wave[first + shift : first + shift + count], average[first - 1 :]
    level, overlap, energy = mean(own) - mean(usual[1 : count + 1]), 0.0, TINY * TINY
    for i in range(count):
        slope = (usual[i + 2] - usual[i]) / 2
        overlap += slope * (own[i] - usual[i + 1] - level)
        energy += slope * slope
    return float(marks.t_peak + shift - clip(overlap / energy, -LONGEST_STEP, LONGEST_STEP))
