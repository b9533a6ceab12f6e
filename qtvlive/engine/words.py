"""The grounds of each alarm that the engine decides, when it starts and when it ends."""

from collections.abc import Sequence

from qtvlive.engine.beats.relearning import ASKED, CHANGED, NEW_SHAPE, RETURNED_CHANGED, Relearned
from qtvlive.engine.codes import VENTRICULAR
from qtvlive.engine.pipeline import BESIDE, EngineState
from qtvlive.engine.records import Vector
from qtvlive.engine.rhythm.rates import burst_intervals
from qtvlive.engine.rhythm.runs import RUN_MEMORY_S
from qtvlive.engine.rhythm.silence import DETECTION_LAG_S, silent_s
from qtvlive.engine.rhythm.ventricles import WAVEFORM_LAG_S
from qtvlive.engine.signal.state import ECG, FAINT, RAMPS, SQUARE, TONE
from qtvlive.engine.timing import HOP_S, RATE_HZ
from qtvlive.events import STANDSTILLS, Grounds

_RUNS, _LONGEST_HOLD_S = ("vt", "nsvt", "ventricular_rhythm"), 10.0
_TEST_SIGNAL = "a calibration or test signal, and no ECG; connect the patient"
_ASK_TWICE = "in asystole, waves as small as P waves are learned only if asked twice. Check the pulse first"
_LOST = "with hum, saturation or violent artefact; check the patient, and then the electrodes"
_UNFIT = "too many samples are missing to judge the rhythm; check the link, the electrodes and the patient"
_NOISY = "no lead can be analysed; check the electrodes and the patient"
_COMPRESSIONS = "the waves look like chest compressions, so the rhythm cannot be judged; check it in a pause"
_NO_ECG = {
    ECG: "every lead is invalid, flat, saturated or flagged by the device; check the electrodes",
    FAINT: "there is only a few µV of noise, as on an unconnected input; check the patient, the cable and the unit",
    TONE: f"the input is a sine wave, which is interference or {_TEST_SIGNAL}",
    RAMPS: f"the input is a triangle or sawtooth wave, which is {_TEST_SIGNAL}",
    SQUARE: f"the input is a square wave, which is {_TEST_SIGNAL}",
}


def relearning_words(relearned: Relearned, lead_names: Sequence[str], reason: str = "") -> str:
    cause, leads, t_end_was_placed, in_asystole = relearned
    if cause == NEW_SHAPE:
        return (
            "the QRS has a new shape that lasts and does not look ventricular, and is now taken for the patient's own"
        )
    which = f"lead {', '.join(lead_names[lead] for lead in leads)}" if len(leads) < len(lead_names) else "the ECG"
    why = {
        RETURNED_CHANGED: f"{which} has come back with another shape or size",
        CHANGED: f"{which} has changed in shape or size",
        ASKED: f"{which} is learned again: {reason}" if reason else f"{which} is learned again, as a person asked",
    }[cause]
    why += f"; {_ASK_TWICE}" * (in_asystole and cause == ASKED)
    return why + "; the T end that a person had placed is found automatically again" * t_end_was_placed


def opening_grounds(kind: str, state: EngineState, rows: Vector) -> Grounds:
    """Of a condition that has just started, unless it is a pattern. `rows` are the beats that were reported last."""
    runs, rates, ventricles = state.alarms.runs, state.alarms.rates, state.alarms.ventricles
    limits, now_s = rates.limits, state.start_s + state.clock.hop * HOP_S
    returned_s = state.start_s + state.stopwatch.returned_s  # nothing is known of the heart before that

    def time_of(beat: int) -> float:
        row = max(len(rows) + beat - state.labels.count, 0)
        return max(rows["time_s"][row], returned_s) if row < len(rows) else now_s

    def by_waveform(detail: str, evidence_s: float) -> Grounds:
        return Grounds(detail, began_s=max(now_s - evidence_s - WAVEFORM_LAG_S, returned_s))

    def by_rate(bpm: float, beats: int, limit: float) -> Grounds:
        detail = f"{bpm:.0f} bpm for {beats} beats, limit {limit:g}"
        return Grounds(detail, bpm, limit, "bpm", time_of(state.history.count - beats))

    def by_run(bpm: float, beats: int, last: int, polymorphic: bool) -> Grounds:
        detail = "polymorphic: " * bool(polymorphic) + f"{beats} ventricular beats in a row at {bpm:.0f} bpm"
        return Grounds(detail, bpm, runs.limits.vt_bpm, "bpm", time_of(last + 1 - beats))

    if kind.endswith("_held"):
        return _held(kind.removesuffix("_held"), state, rows)
    match kind:
        case "no_capture":
            detail = f"{state.pacing.failures} pacing spikes with no QRS after them"
            return Grounds(detail, began_s=state.start_s + state.pacing.first / RATE_HZ)
        case "compressions":
            return Grounds(_COMPRESSIONS, began_s=now_s - state.resuscitation.pushing_s - WAVEFORM_LAG_S)
        case "asystole" | "pause":
            return _standstill(kind, state)
        case "vf":
            return by_waveform("fibrillation or flutter waveform", ventricles.fibrillating_s)
        case "vt" if not (runs.age_s < RUN_MEMORY_S and runs.last_beats >= runs.limits.vt_beats):
            return by_waveform("ventricular waveform", ventricles.ventricular_s)
        case "vt" | "nsvt":
            return by_run(runs.last_bpm, runs.last_beats, runs.last_end, runs.last_polymorphic)
        case "ventricular_rhythm":
            return by_run(runs.clear_bpm, runs.clear_beats, state.labels.count - 1, False)
        case "brady":
            return by_rate(rates.slow_bpm, limits.brady_beats, limits.brady_bpm)
        case "tachy" if rates.fast_bpm > limits.tachy_bpm:
            return by_rate(rates.fast_bpm, limits.tachy_beats, limits.tachy_bpm)
        case "tachy":
            return by_rate(rates.burst_bpm, burst_intervals(limits) + 1, limits.tachy_bpm)
        case "lead_off" if state.contact.lead_off:
            return Grounds(_NO_ECG[state.contact.no_heart], began_s=now_s - state.contact.blind_s)
        case "lead_off":
            detail = f"no QRS for {silent_s(state.silence):.1f} s, {_LOST}"
            return Grounds(detail, began_s=state.start_s + state.stopwatch.began_s)
    standstill = state.alarms.standstill
    lost_s = now_s - max(standstill.noisy_s, standstill.unfit_s, standstill.rateless_s)
    return Grounds(_UNFIT if state.waveform.unfit else _NOISY, began_s=max(lost_s, state.start_s))


def closing_grounds(kind: str, state: EngineState) -> Grounds | None:
    """Of a condition that has just ended, where more is known by then."""
    ventricles, runs, rates = state.alarms.ventricles, state.alarms.runs, state.alarms.rates
    if kind in STANDSTILLS:
        return _standstill(kind, state, state.stopwatch.asystole_s if kind == "asystole" else state.stopwatch.pause_s)
    if kind == "vt" and ventricles.most_beats >= runs.limits.vt_beats:
        run = "polymorphic: " * bool(ventricles.polymorphic) + f"{ventricles.most_beats} ventricular beats in a row"
        bpm = ventricles.highest_bpm
        return Grounds(f"{run}, at up to {bpm:.0f} bpm", bpm, runs.limits.vt_bpm, "bpm")
    if kind == "ventricular_rhythm":
        bpm = runs.clear_bpm
        return Grounds(f"ventricular beats in a row, last at {bpm:.0f} bpm", bpm, runs.limits.vt_bpm, "bpm")
    if kind == "brady":
        bpm = (limit := rates.limits.brady_bpm) * (1 - rates.slow.worst)
        return Grounds(f"down to {bpm:.0f} bpm, limit {limit:g}", bpm, limit, "bpm")
    if kind == "tachy":
        bpm = (limit := rates.limits.tachy_bpm) * (1 + rates.fast.worst)
        return Grounds(f"up to {bpm:.0f} bpm, limit {limit:g}", bpm, limit, "bpm")
    return None


def run_end_s(kind: str, rows: Vector, now_s: float) -> float | None:
    """The last of the ventricular beats in a row, if the alarm has only waited for the patient's own to follow."""
    recent = rows[rows["time_s"].searchsorted(now_s - _LONGEST_HOLD_S) :] if kind in _RUNS else rows[:0]
    is_ventricular = recent["label"] == VENTRICULAR
    ends = (is_ventricular[1:] & is_ventricular[:-1]).nonzero()[0] + 1
    return float(recent["time_s"][ends[-1]]) if len(ends) and ends[-1] < len(recent) - 1 else None


def _held(kind: str, state: EngineState, rows: Vector) -> Grounds:
    grounds, wave = opening_grounds(kind, state, rows), BESIDE[state.pulses.witness]
    pulse = f"the {wave} wave goes on at {state.holds.pulse_bpm:.0f} a minute"
    return grounds._replace(detail=f"{grounds.detail}, but {pulse}; check the patient and the electrodes")


def _standstill(kind: str, state: EngineState, longest_s: float = 0.0) -> Grounds:
    began_s, limits = state.stopwatch.began_s, state.alarms.standstill.limits
    length_s = max(longest_s, state.clock.hop * HOP_S - DETECTION_LAG_S - began_s)
    limit_s = limits.asystole_s if kind == "asystole" else limits.pause_s
    # The alarm also counts the time before a VF or a gap, which is no part of this standstill.
    detail = f"no QRS for {length_s:.1f} s" + ", next to VF or a gap" * bool(length_s < limit_s - HOP_S)
    return Grounds(detail, length_s, limit_s, "s", state.start_s + began_s)
