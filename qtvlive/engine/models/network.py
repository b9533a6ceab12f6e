"""Evaluates a network of any size. It keeps no state, so a stage may call it every hop or once a minute."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from qtvlive.engine.jit import kernel, view_kernel
from qtvlive.engine.lanes import LANES, WIDE_LANES, bits_over, load, load_wide, lowest_bit, put, splat, splat_wide
from qtvlive.engine.records import Record, Vector
from qtvlive.engine.vectors import ZERO, clip, copy

CHANNELS = WIDE_LANES  # the most that a convolution can have. Its rows of weights are filled up to that with zeros


class Layer(Record):
    inputs: int
    outputs: int  # 0 marks the end of a network
    taps: int  # steps in time that a convolution sees, 1 or 3; 1 for a dense layer
    dilation: int  # how far apart those are
    residual: bool  # its outputs are added to its inputs
    first_weight: int  # a row of `outputs` weights for each input of each tap, and then the biases


class Network(NamedTuple):
    layers: Sequence[Layer]
    weights: Vector  # read-only, and shared by all beds
    work: Vector  # two rows, each as long as the widest layer
    log: Vector  # for training, and otherwise empty: the count of values, then each call's position and inputs


@view_kernel
def evaluate(network: Network, inputs: Vector) -> Vector:
    """The outputs, as log odds. They last until the next call. Every layer but the last is rectified."""
    values, side = network.work[0][: len(inputs)], 0
    copy(inputs, values)
    for number in range(len(network.layers)):
        layer = network.layers[number]
        if layer.outputs == 0:
            break
        for i in range(len(values) if number else 0):
            values[i] = max(values[i], ZERO)
        side = 1 - side
        outputs = network.work[side][: layer.outputs]
        _dense(network.weights[layer.first_weight :], values, outputs)
        values = outputs
    result: Vector = values
    return result


@kernel
def _dense(weights: Vector, inputs: Vector, outputs: Vector) -> None:
    count, biases = len(outputs), len(inputs) * len(outputs)
    for unit in range(0, count & -LANES, LANES):
        sums = load(weights, biases + unit)
        for index in range(len(inputs)):
            sums = sums + splat(inputs[index]) * load(weights, index * count + unit)
        put(outputs, unit, sums)
    for unit in range(count & -LANES, count):
        rest = weights[biases + unit]
        for index in range(len(inputs)):
            rest += inputs[index] * weights[index * count + unit]
        outputs[unit] = rest


@view_kernel
def convolve(network: Network, inputs: Vector, steps: int) -> Vector:
    """As `evaluate`, along time. Inputs and outputs are laid out step by step, and are zero beyond the ends."""
    values, side, width = network.work[0], 0, network.layers[0].inputs
    for step in range(steps):
        copy(inputs[step * width :], values[step * CHANNELS : step * CHANNELS + width])
    for number in range(len(network.layers)):
        layer = network.layers[number]
        if layer.outputs == 0:
            break
        side, width = 1 - side, layer.outputs
        _convolve_layer(layer, network.weights[layer.first_weight :], number > 0, values, network.work[side], steps)
        values = network.work[side]
    result: Vector = network.work[1 - side][: steps * width]
    for step in range(steps):
        copy(values[step * CHANNELS :], result[step * width : (step + 1) * width])
    return result


@kernel
def _convolve_layer(layer: Layer, weights: Vector, rectify: bool, inputs: Vector, outputs: Vector, steps: int) -> None:
    """Each input adds its part to the steps that see it. Two inputs in three are rectified away, and cost nothing."""
    end, reach, tap = steps * CHANNELS, layer.dilation * CHANNELS, layer.inputs * CHANNELS
    zero, biases = splat_wide(0.0), load_wide(weights, layer.taps * tap)
    floor, present = splat_wide(0.0 if rectify else -math.inf), (1 << layer.inputs) - 1
    for at in range(0, end, CHANNELS):
        put(outputs, at, biases + load_wide(inputs, at) if layer.residual else biases)
    for at in range(0, end, CHANNELS):
        later = now = earlier = zero
        active, row = bits_over(load_wide(inputs, at), floor) & present, inputs[at:]
        while active:
            channel, active = lowest_bit(active), active & (active - 1)
            value = splat_wide(row[channel])
            now = now + value * load_wide(weights, layer.taps // 2 * tap + channel * CHANNELS)
            if layer.taps > 1:
                later = later + value * load_wide(weights, channel * CHANNELS)
                earlier = earlier + value * load_wide(weights, 2 * tap + channel * CHANNELS)
        put(outputs, at, load_wide(outputs, at) + now)
        if at + reach < end:
            put(outputs, at + reach, load_wide(outputs, at + reach) + later)
        if at >= reach:
            put(outputs, at - reach, load_wide(outputs, at - reach) + earlier)


@kernel
def log_inputs(network: Network, position: float, inputs: Vector) -> None:
    """A full log goes on counting, so that its reader can tell that calls were lost."""
    log = network.log
    if len(log):
        first = 1 + int(log[0])
        log[0] += 1 + len(inputs)
        if log[0] < len(log):
            log[first] = position
            for i in range(len(inputs)):
                log[first + 1 + i] = inputs[i]


@kernel
def probability(log_odds: float) -> float:
    return 1 / (1 + math.exp(-clip(float(log_odds), -30.0, 30.0)))
