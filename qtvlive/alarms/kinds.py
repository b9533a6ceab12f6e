"""Every kind of alarm, a row each."""

from dataclasses import dataclass
from typing import Literal

from qtvlive.events import Priority

PRIORITY_RANK: dict[Priority, int] = {"low": 0, "medium": 1, "high": 2}
LETHAL = ("asystole", "vf", "vt")


@dataclass(frozen=True)
class Kind:
    """`hides` names the lesser relatives that it keeps off the screen and the sound."""

    name: str
    title: str
    category: Literal["patient", "advisory", "technical"]
    priority: Priority
    escalates_to: Priority | None = None
    escalates_after_s: float = 0.0
    hides: tuple[str, ...] = ()
    can_be_off: bool = True
    optional: bool = False  # silent unless switched on
    is_news: bool = False  # it tells of something that the monitor has done: it never sounds, and ends by itself


_RHYTHMS = ("tachy", "brady", "nsvt", "ventricular_rhythm", "pause")
_UNSEEN = ("noise", "qt_unavailable")

KINDS = {
    kind.name: kind
    for kind in (
        Kind("asystole", "Asystole", "patient", "high", hides=("brady", "pause"), can_be_off=False),
        Kind(
            "vf",
            "Ventricular fibrillation",
            "patient",
            "high",
            hides=("vt", "rhythm_check", *_RHYTHMS),
            can_be_off=False,
        ),
        Kind("vt", "Ventricular tachycardia", "patient", "high", hides=("tachy", "nsvt", "ventricular_rhythm")),
        Kind("brady", "Bradycardia", "patient", "high", hides=("pause",)),
        Kind("tachy", "Tachycardia", "patient", "high"),
        Kind("nsvt", "Non-sustained VT", "patient", "medium"),
        Kind("ventricular_rhythm", "Ventricular rhythm", "patient", "medium"),
        Kind("pause", "Pause", "patient", "medium"),
        Kind("no_capture", "Pacemaker not capturing", "patient", "medium"),
        Kind("qtc_high", "QTc high", "patient", "medium"),
        Kind("qtc_rise", "QTc risen", "patient", "medium"),
        Kind("torsades_risk", "Torsades risk", "patient", "medium", hides=("r_on_t", "alternans")),
        Kind("af", "Atrial fibrillation", "patient", "low"),
        Kind("svt", "SVT", "patient", "low", optional=True),
        Kind("r_on_t", "R on T", "patient", "low", optional=True),
        Kind("bigeminy", "Bigeminy", "patient", "low", hides=("pvc_rate",), optional=True),
        Kind("trigeminy", "Trigeminy", "patient", "low", hides=("pvc_rate",), optional=True),
        Kind("pvc_rate", "Frequent PVCs", "patient", "low", optional=True),
        Kind("alternans", "T-wave alternans", "patient", "low", optional=True),
        Kind("st_change", "ST changed", "patient", "medium", optional=True),
        Kind("rhythm_check", "Check the rhythm", "advisory", "low", "medium", 1800),
        Kind("qt_check", "Check the QT", "advisory", "low", "medium", 1800),
        Kind("pre_vt_drift", "QT-RR drift", "advisory", "medium", hides=("pre_vt_pattern",)),
        Kind("ectopy_surge", "Ectopy surge", "advisory", "medium"),
        Kind("pre_vt_pattern", "Pre-VT QT-RR pattern", "advisory", "low"),
        Kind("no_data", "No data", "technical", "medium", "high", 60, ("lead_off", *_UNSEEN), False),
        Kind("lead_off", "Leads off", "technical", "medium", "high", 10, _UNSEEN, False),
        Kind("compressions", "Chest compressions?", "technical", "medium", hides=_UNSEEN, can_be_off=False),
        Kind(
            "asystole_held",
            "Asystole? Pulse steady",
            "technical",
            "medium",
            hides=("pause_held", "brady_held", *_UNSEEN),
            can_be_off=False,
        ),
        Kind(
            "vf_held",
            "VF? Pulse steady",
            "technical",
            "medium",
            hides=("vt_held", "tachy_held", *_UNSEEN),
            can_be_off=False,
        ),
        Kind("vt_held", "VT? Pulse steady", "technical", "medium", hides=("tachy_held", *_UNSEEN), can_be_off=False),
        Kind("brady_held", "Brady? Pulse steady", "technical", "medium", hides=("pause_held",), can_be_off=False),
        Kind("tachy_held", "Tachy? Pulse steady", "technical", "medium", can_be_off=False),
        Kind("pause_held", "Pause? Pulse steady", "technical", "low", can_be_off=False),
        Kind("noise", "ECG too noisy", "technical", "low", "medium", 60, ("qt_unavailable",)),
        Kind("qt_unavailable", "QT unavailable", "technical", "low"),
        Kind("standby_heartbeat", "Heartbeat in standby", "technical", "medium", "high", 60, can_be_off=False),
        Kind("identity", "Who is this patient?", "technical", "medium", can_be_off=False),
        Kind("rate_mismatch", "Sampling rate wrong", "technical", "medium"),
        Kind("samples_lost", "Samples lost", "technical", "medium"),
        Kind("signal_frozen", "Signal frozen", "technical", "medium"),
        Kind("narrow_filter", "ECG filter unfit for QT", "technical", "low"),
        Kind("signal_size", "Signal size implausible", "technical", "low"),
        Kind("lagging", "Analysis behind", "technical", "medium", can_be_off=False),
        Kind("storage", "Recording failed", "technical", "medium", can_be_off=False),
        Kind("link", "Output down", "technical", "medium", can_be_off=False),
        Kind("relearning", "Learning again", "technical", "low", can_be_off=False, is_news=True),
        Kind("baseline_changed", "Baseline changed", "technical", "low", can_be_off=False, is_news=True),
        Kind("fault", "Internal error", "technical", "high", can_be_off=False),
    )
}


def title_of(kind: str) -> str:
    """Also of a stored alarm whose kind this release does not know."""
    return KINDS[kind].title if kind in KINDS else kind
