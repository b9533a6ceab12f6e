"""The words for each rhythm condition, from the kernels' state at the moment it starts."""

from qtvlive.alarms.rhythm.silence import DETECTION_LAG_S
from qtvlive.detect.state import Core


def describe(kind: str, core: Core) -> str:
    rhythm, limits = core["rhythm"], core["limits"]
    silent = f"no QRS for {rhythm['silence_s'] - DETECTION_LAG_S:.1f} s"
    run = f"{rhythm['last_run_beats']} ventricular beats in a row at {rhythm['run_bpm']:.0f} bpm"
    by_run = rhythm["run_age_s"] < 1 and rhythm["last_run_beats"] >= limits["vt_beats"]
    return {
        "asystole": silent,
        "pause": silent,
        "vf": "fibrillation or flutter waveform",
        "vt": run if by_run else "ventricular waveform",
        "nsvt": run,
        "brady": f"{rhythm['slow_bpm']:.0f} bpm over {limits['brady_beats']} beats, limit {limits['brady_bpm']:g}",
        "tachy": f"{rhythm['fast_bpm']:.0f} bpm over {limits['tachy_beats']} beats, limit {limits['tachy_bpm']:g}",
        "lead_off": "every lead is invalid, flat, at its rail or flagged by the device; check the electrodes",
        "noise": "no lead can be analysed; check the electrodes and the patient",
    }[kind]
