"""Why a window lacks values: the codes of `why_no_indices`, `why_no_qtc` and `why_no_st`, and the words for each."""

from qtvlive.events import Window

WORDS: dict[str, str] = {
    "learning": "learning",
    "relearning": "learning again",
    "marks_moved": "the QT marks moved",
    "few_beats": "too few beats",
    "few_normal_beats": "too few normal beats",
    "irregular_rhythm": "irregular rhythm",
    "paced": "paced rhythm",
    "vt": "in VT",
    "vf": "in VF",
    "changing_qrs": "the QRS keeps changing shape",
    "second_kind": "most beats are of the patient's second kind",
    "wide_qrs": "wide QRS",
    "signal_size": "the signal's size is not plausible in mV",
    "gap": "gap",
    "no_rr": "no RR",
    "noise": "noise",
    "changing_t": "noise or a changing T wave",
    "small_t": "small T wave",
    "too_fast": "rate over 150",
    "next_beat_on_t": "next beat on the T wave",
    "no_qt": "no QT",
    "excluded": "excluded in the input",
    "excluded_in_review": "excluded in review",
    "withheld": "the source cannot support it",
    "not_current": "no current value",  # only at the bedside, which hides what no longer describes the heart
}


def lead_advice(window: Window) -> str:
    """For when the QT lead does not show the T end."""
    return f"{window.t_end_lead} shows the T end" if window.t_end_lead else "try another lead"
