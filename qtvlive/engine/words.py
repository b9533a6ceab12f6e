"""The detail of each alarm that the engine decides, when it starts and when it ends."""

from collections.abc import Sequence

from qtvlive.engine.beats.relearning import ASKED, CHANGED, NEW_SHAPE, RETURNED_CHANGED, Relearned
from qtvlive.engine.pipeline import State
from qtvlive.engine.rhythm.rates import burst_intervals
from qtvlive.engine.rhythm.runs import RUN_MEMORY_S
from qtvlive.engine.rhythm.silence import BEATING_S, silent_s
from qtvlive.engine.signal.state import ECG, FAINT, RAMPS, SQUARE, TONE

PATTERN_WORDS = {
    "af": "RR is irregular, with no pattern that repeats",
    "bigeminy": "every second beat is a PVC",
    "trigeminy": "every third beat is a PVC",
    "svt": "five or more early beats of the patient's own shape in a row, at over 100 bpm",
    "r_on_t": "a PVC on the T wave",
}
_TEST_SIGNAL = "a calibration or test signal, and no ECG; connect the patient"
_ASK_TWICE = "in asystole, waves as small as P waves are learned only if asked twice. Check the pulse first"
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


def opening_words(kind: str, state: State) -> str:
    runs, rates = state.alarms.runs, state.alarms.rates
    limits, silent = rates.limits, f"no QRS for {silent_s(state.silence):.1f} s"
    run = f"{runs.last_beats} ventricular beats in a row at {runs.last_bpm:.0f} bpm"
    run = f"polymorphic: {run}" if runs.last_polymorphic else run
    by_run = runs.age_s < RUN_MEMORY_S and runs.last_beats >= runs.limits.vt_beats
    fast = f"{rates.fast_bpm:.0f} bpm for {limits.tachy_beats}"
    if not rates.fast_bpm > limits.tachy_bpm:
        fast = f"{rates.burst_bpm:.0f} bpm for {burst_intervals(limits) + 1}"
    lost = f"{silent}, with hum, saturation or violent artefact; check the patient, and then the electrodes"
    noise = "too many samples are missing to judge the rhythm; check the link, the electrodes and the patient"
    return {
        "asystole": silent,
        "pause": silent,
        "vf": "fibrillation or flutter waveform",
        "vt": run if by_run else "ventricular waveform",
        "nsvt": run,
        "ventricular_rhythm": f"{runs.clear_beats} ventricular beats in a row at {runs.clear_bpm:.0f} bpm",
        "brady": f"{rates.slow_bpm:.0f} bpm for {limits.brady_beats} beats, limit {limits.brady_bpm:g}",
        "tachy": f"{fast} beats, limit {limits.tachy_bpm:g}",
        "lead_off": _NO_ECG[state.contact.no_heart] if state.contact.lead_off else lost,
        "noise": noise if state.waveform.unfit else "no lead can be analysed; check the electrodes and the patient",
    }.get(kind) or PATTERN_WORDS[kind]


def standstill_s(kind: str, state: State) -> float | None:
    """Of an asystole or a pause that has just ended."""
    silence = state.silence
    pause_s = silence.last_s if silent_s(silence) <= BEATING_S else silent_s(silence)
    return {"asystole": round(float(state.alarms.standstill.longest_s), 1), "pause": round(float(pause_s), 1)}.get(kind)


def closing_words(kind: str, state: State) -> str | None:
    if (seconds := standstill_s(kind, state)) is not None:
        return f"no QRS for {seconds:.1f} s"
    ventricles, rates = state.alarms.ventricles, state.alarms.rates
    run = f"{ventricles.most_beats} ventricular beats in a row, at up to {ventricles.highest_bpm:.0f} bpm"
    run, limits = f"polymorphic: {run}" if ventricles.polymorphic else run, rates.limits
    return {
        "vt": run if ventricles.most_beats >= state.alarms.runs.limits.vt_beats else None,
        "ventricular_rhythm": f"ventricular beats in a row, last at {state.alarms.runs.clear_bpm:.0f} bpm",
        "brady": f"down to {limits.brady_bpm * (1 - rates.slow.worst):.0f} bpm, limit {limits.brady_bpm:g}",
        "tachy": f"up to {limits.tachy_bpm * (1 + rates.fast.worst):.0f} bpm, limit {limits.tachy_bpm:g}",
    }.get(kind)
