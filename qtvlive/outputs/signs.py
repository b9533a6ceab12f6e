"""What is flagged alike in every output and on the screen."""

from qtvlive.events import WIDE_QRS_MS, Priority, Window
from qtvlive.text import clock_text

STARS: dict[Priority, str] = {"high": "***", "medium": "**", "low": "*"}


def qtc_remark(window: Window) -> str:
    """What must be said wherever a QTc is shown, if anything."""
    if window.qtc_ms is None:
        return ""
    remarks = [f"unsure, {window.qtc_lower_ms:.0f} to {window.qtc_upper_ms:.0f}"] if window.qt_unsure else []
    if has_wide_qrs(window):
        figures = f", adjusted {window.qtc_adjusted_ms:.0f}, JTc {window.jtc_ms:.0f}" if window.qtc_adjusted_ms else ""
        remarks.append(f"wide QRS{figures}")
    return "; ".join(remarks)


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
