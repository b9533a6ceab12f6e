"""What the delineator is shown of one lead's average beat, and of all leads together.

Nothing depends on a lead's gain or polarity. One step of the model holds four samples of each trace.
"""

import math

from qtvlive.engine.jit import kernel
from qtvlive.engine.models.contract import Contract
from qtvlive.engine.records import Record, Vector, floats
from qtvlive.engine.repolarisation.span import AVERAGE_CENTRE, AVERAGE_SAMPLES
from qtvlive.engine.timing import RATE_HZ, samples
from qtvlive.engine.vectors import TINY, clip, fill, highest, log_ratio, lowest

STEP_SAMPLES, VIEW_STEPS = 4, 72
VIEW_START, VIEW_SAMPLES = AVERAGE_CENTRE - samples(224), STEP_SAMPLES * VIEW_STEPS
BEFORE_QRS = samples(72)  # from a beat's centre to safely before its onset
QRS_ZONE = samples(80)  # to each side of the centre
T_ZONE_START, T_ZONE_END, BEFORE_P_WAVE = samples(128), samples(640), samples(220)
QRS_SPAN, T_SPAN = 1, samples(16)  # slopes are taken this far to each side
QRS_KNEE = 0.15  # of the steepest slope: the first slow movement of a QRS must show
FAINTEST_T = 0.02  # of the QRS; under that, noise is not blown up to the size of a wave

TRACES = ("wave", "qrs_slope", "t_wave", "t_slope", "joint_qrs_speed", "joint_t_speed", "joint_t_wave")
WAVE, QRS_SLOPE, T_WAVE, T_SLOPE, JOINT_QRS_SPEED, JOINT_T_SPEED, JOINT_T_WAVE = range(len(TRACES))
CLOCKS = ("time", "time_at_60_bpm", "time_to_next_qrs", "t_over_qrs")
STEP_INPUTS = len(TRACES) * STEP_SAMPLES + len(CLOCKS)
# Where a reader would mark this lead, and where the beat as a whole.
POINTS = ("onset", "qrs_end", "t_peak", "t_end")
ONSET, QRS_END, T_PEAK, T_END = range(len(POINTS))
OWN, COMMON = 0, len(POINTS)
STEP_OUTPUTS = 2 * len(POINTS) * STEP_SAMPLES
DELINEATOR_CONTRACT = Contract(
    "delineator",
    (*(f"{trace}.{sample}" for trace in TRACES for sample in range(STEP_SAMPLES)), *CLOCKS),
    tuple(f"{whose}.{point}.{n}" for whose in ("own", "common") for point in POINTS for n in range(STEP_SAMPLES)),
    VIEW_STEPS,
)


class BeatView(Record):
    room: float
    joint: Vector = floats(3, VIEW_SAMPLES)  # sums of squares over the leads, in the order of TRACES
    own: Vector = floats(3, VIEW_SAMPLES)  # the wave and its two slopes
    inputs: Vector = floats(VIEW_STEPS * STEP_INPUTS)


@kernel
def start_view(view: BeatView, room: float) -> None:
    """`room` is the usual distance to the next beat, in samples. Then come `add_lead` for all, and `show_lead`."""
    view.room = room
    for row in range(3):
        fill(view.joint[row], 0.0)


@kernel
def add_lead(view: BeatView, average: Vector) -> None:
    _take(view, average)
    for i in range(VIEW_SAMPLES):
        view.joint[0][i] += view.own[1][i] ** 2
        view.joint[1][i] += view.own[2][i] ** 2
        view.joint[2][i] += view.own[0][i] ** 2


@kernel
def show_lead(view: BeatView, average: Vector) -> float:
    """Fill `view.inputs`. Returns the height of the lead's T wave against its QRS."""
    _take(view, average)
    centre, (start, stop) = AVERAGE_CENTRE - VIEW_START, _t_zone(view.room)
    wave, qrs_slope, t_slope, qrs = view.own[0], view.own[1], view.own[2], slice(centre - QRS_ZONE, centre + QRS_ZONE)
    top, bottom = highest(wave[start:stop]), lowest(wave[start:stop])
    sign, t_height = 1.0 if top > -bottom else -1.0, max(top - bottom, FAINTEST_T)
    _lay(view.inputs, WAVE, wave, sign, 0.0)
    _lay(view.inputs, QRS_SLOPE, qrs_slope, sign / (QRS_KNEE * _size(qrs_slope[qrs])), 0.5)
    _lay(view.inputs, T_WAVE, wave, 2 * sign / max(top, -bottom, FAINTEST_T), 0.3)
    _lay(view.inputs, T_SLOPE, t_slope, 2 * sign / _size(t_slope[start:stop]), 0.3)
    for row in range(3):
        for i in range(VIEW_SAMPLES):
            view.own[row][i] = math.sqrt(view.joint[row][i])
    _lay(view.inputs, JOINT_QRS_SPEED, view.own[0], 1 / (QRS_KNEE * _size(view.own[0][qrs])), 0.5)
    _lay(view.inputs, JOINT_T_SPEED, view.own[1], 2 / _size(view.own[1][start:stop]), 0.3)
    _lay(view.inputs, JOINT_T_WAVE, view.own[2], 2 / _size(view.own[2][start:stop]), 0.3)
    rr_s, t_over_qrs = view.room / RATE_HZ, log_ratio(t_height, 0.2)
    for step in range(VIEW_STEPS):
        time_s, clocks = (step * STEP_SAMPLES - centre) / RATE_HZ, view.inputs[(step + 1) * STEP_INPUTS - len(CLOCKS) :]
        clocks[0], clocks[1] = 3 * (time_s - 0.3), 3 * (time_s / math.sqrt(rr_s) - 0.3)
        clocks[2], clocks[3] = clip(4 * (rr_s - time_s), 0.0, 2.0) - 1, t_over_qrs
    return t_height


@kernel
def visible_samples(room: float) -> int:
    """How much of the view lies before the next QRS."""
    return int(clip(AVERAGE_CENTRE - VIEW_START + room - BEFORE_QRS, VIEW_SAMPLES // 3, VIEW_SAMPLES))


@kernel
def _t_zone(room: float) -> tuple[int, int]:
    centre, end = AVERAGE_CENTRE - VIEW_START, clip(room - BEFORE_P_WAVE, 0.62 * room, T_ZONE_END)
    return centre + T_ZONE_START, centre + int(max(end, T_ZONE_START + 2 * T_SPAN))


@kernel
def _take(view: BeatView, average: Vector) -> None:
    """A lead, scaled to its QRS. From the next QRS on it holds still."""
    qrs = average[AVERAGE_CENTRE - QRS_ZONE : AVERAGE_CENTRE + QRS_ZONE]
    scale, last = 1 / (highest(qrs) - lowest(qrs) + TINY), VIEW_START + visible_samples(view.room) - 1
    last = min(last, AVERAGE_SAMPLES - 1)
    for i in range(VIEW_SAMPLES):
        at = VIEW_START + i
        view.own[0][i] = scale * average[min(at, last)]
        view.own[1][i] = scale * (average[min(at + QRS_SPAN, last)] - average[min(at - QRS_SPAN, last)])
        view.own[2][i] = scale * (average[min(at + T_SPAN, last)] - average[min(at - T_SPAN, last)])


@kernel
def _size(values: Vector) -> float:
    return max(highest(values), -lowest(values), 1e-3)


@kernel
def _lay(inputs: Vector, trace: int, values: Vector, scale: float, softness: float) -> None:
    """Large values are flattened, so that the QRS does not swamp a trace that is scaled to the T wave."""
    for step in range(VIEW_STEPS):
        for sample in range(STEP_SAMPLES):
            value = scale * values[step * STEP_SAMPLES + sample]
            inputs[step * STEP_INPUTS + trace * STEP_SAMPLES + sample] = value / (1 + softness * abs(value))
