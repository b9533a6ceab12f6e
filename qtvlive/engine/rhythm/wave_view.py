"""What the wave model is shown of the last five seconds of one lead, and what it says of each moment in them.

Nothing depends on the lead's gain. One step of the model is as long as a hop.
"""

from qtvlive.engine.jit import kernel
from qtvlive.engine.models.contract import Contract
from qtvlive.engine.records import Record, Vector, floats
from qtvlive.engine.signal.state import BRIDGED, LeadSignal
from qtvlive.engine.timing import HOP_SAMPLES, HOP_TICKS, TICK_SAMPLES, hops
from qtvlive.engine.vectors import TINY, clipped_mean, mean, running_mean, span

WAVE_STEPS = hops(5120)  # holds five beats of the slowest VT, until the last has its label
WAVE_TICKS = WAVE_STEPS * HOP_TICKS
BASELINE_STEPS = hops(384)  # to each side
SOFTNESS = 0.2
_WAVE, _FAST, _SLOW, _TILT, _MISSING, _SPIKE, WAVE_INPUTS = 0, 8, 12, 14, 15, 16, 17
# For each tick: a ventricular rhythm; which is fibrillation or flutter; no heartbeat can be read; a QRS; compressions.
ANSWERS = ("in_ventricular_rhythm", "in_fibrillation", "unreadable", "at_qrs", "in_compressions")
IN_VENTRICULAR_RHYTHM, IN_FIBRILLATION, UNREADABLE, AT_QRS, IN_COMPRESSIONS = range(len(ANSWERS))
WAVE_OUTPUTS = len(ANSWERS) * HOP_TICKS
WAVE_CONTRACT = Contract(
    "wave",
    (
        *(f"wave.{n}" for n in range(8)),
        *(f"fast.{n}" for n in range(4)),
        *("slow.0", "slow.1", "tilt", "missing", "spike"),
    ),
    tuple(f"{answer}.{n}" for answer in ANSWERS for n in range(HOP_TICKS)),
    WAVE_STEPS,
)


class WaveView(Record):
    means: Vector = floats(WAVE_STEPS)
    baseline: Vector = floats(WAVE_STEPS)
    inputs: Vector = floats(WAVE_STEPS * WAVE_INPUTS)


@kernel
def show_wave(view: WaveView, signal: LeadSignal, end_tick: int) -> None:
    first = end_tick - WAVE_TICKS
    ecg, damage = span(signal.ecg, first * TICK_SAMPLES, WAVE_STEPS * HOP_SAMPLES), signal.damage
    fast, slow = span(signal.fast, first, WAVE_TICKS), span(signal.slow, first, WAVE_TICKS)
    scale = 0.5 / (clipped_mean(slow, 2 * mean(slow)) + TINY)  # a violent moment must not shrink the rest
    for step in range(WAVE_STEPS):
        view.means[step] = mean(ecg[step * HOP_SAMPLES : (step + 1) * HOP_SAMPLES]) - ecg[0]
    running_mean(view.means, BASELINE_STEPS, view.baseline)
    for step in range(WAVE_STEPS):
        into, tick = view.inputs[step * WAVE_INPUTS :], step * HOP_TICKS
        tilt = view.baseline[min(step + 1, WAVE_STEPS - 1)] - view.baseline[max(step - 1, 0)]
        for n in range(_FAST):
            level = view.baseline[step] + tilt * (n - 3.5) / 16
            into[_WAVE + n] = scale * (ecg[step * HOP_SAMPLES + 2 * n] - ecg[0] - level)
        for n in range(HOP_TICKS):
            into[_FAST + n] = scale * fast[tick + n]
        into[_SLOW], into[_SLOW + 1], into[_TILT] = scale * slow[tick], scale * slow[tick + 2], 2 * scale * tilt
        into[_MISSING] = min(span(damage, (first + tick + 1) // HOP_TICKS, 1)[0], BRIDGED)
        into[_SPIKE] = span(signal.spikes, (first + tick + 1) // HOP_TICKS, 1)[0] > 0
    for i in range(len(view.inputs)):
        view.inputs[i] /= 1 + SOFTNESS * abs(view.inputs[i])
