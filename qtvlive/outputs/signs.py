"""What is flagged alike in every output and on the screen."""

from qtvlive.events import WIDE_QRS_MS, LeadValues, Priority, Window
from qtvlive.reasons import WORDS, lead_advice
from qtvlive.text import clock_text, number_text

STARS: dict[Priority, str] = {"high": "***", "medium": "**", "low": "*"}


def qtc_remark(window: Window) -> str:
    """What must be said wherever a QTc is shown, if anything."""
    if window.qtc_ms is None:
        return lead_advice(window) if window.lacks_t_end else ""
    bounds = f"{number_text(window.qtc_lower_ms)} to {number_text(window.qtc_upper_ms)}"
    remarks = [f"unsure, {bounds}", lead_advice(window)] if window.qt_unsure else []
    if has_wide_qrs(window):
        figures = f", adjusted {window.qtc_adjusted_ms:.0f}, JTc {window.jtc_ms:.0f}" if window.qtc_adjusted_ms else ""
        remarks.append(f"wide QRS{figures}")
    return "; ".join(remarks)


def index_text(value: float | None, form: str, window: Window) -> str:
    """Of a number that is made from the window's QT."""
    return number_text(value, form) + "?" * (value is not None and window.has_unsure_indices)


def st_text(lead: LeadValues) -> str:
    if lead.st_uv is None:
        return f"no ST: {WORDS.get(lead.why_no_st or '', lead.why_no_st)}"
    return f"ST {lead.st_uv:+z.0f} µV" + ("" if lead.st_change_uv is None else f", change {lead.st_change_uv:+z.0f}")


def has_wide_qrs(window: Window) -> bool:
    """QTc then overstates repolarisation."""
    return window.qtc_ms is not None and (window.qrs_ms or 0) > WIDE_QRS_MS


def their_alarms_text(alarms: str) -> str:
    """For an event list, in which they must never pass for ours."""
    return f"Hospital monitor's alarms: {alarms or 'none'}"


def lasted_text(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else clock_text(seconds)


def zone_words(was_in_zone: bool, window: Window) -> tuple[str, str] | None:
    """The title and the detail for the event list, if NN + PN enters the pre-VT zone with this window."""
    if was_in_zone or not window.in_zone:
        return None
    why_quiet = f"no warning: {window.zone_note}" if window.zone_note else ""
    return f"NN + PN entered the pre-VT zone, at {(window.qtrr_nn or 0) + (window.qtrr_pn or 0):.0f}%", why_quiet


def zone_entry(was_in_zone: bool, window: Window) -> str | None:
    return "; ".join(filter(None, zone_words(was_in_zone, window) or ())) or None
