"""One bed's limits, and its alarms' switches."""

from qtvlive.alarms.kinds import KINDS
from qtvlive.ward.view import View

# Each setting of [limits]: its words and its unit.
LIMITS = {
    "brady_bpm": ("Bradycardia below", "bpm"),
    "brady_beats": ("Bradycardia after", "beats"),
    "tachy_bpm": ("Tachycardia above", "bpm"),
    "tachy_beats": ("Tachycardia after", "beats"),
    "vt_bpm": ("VT above", "bpm"),
    "vt_beats": ("VT after", "beats"),
    "nsvt_beats": ("Non-sustained VT after", "beats"),
    "vf_s": ("VF after", "s"),
    "asystole_s": ("Asystole after", "s"),
    "pause_s": ("Pause after", "s"),
    "qtc_high_ms": ("QTc high above", "ms"),
    "qtc_rise_ms": ("QTc risen by", "ms"),
    "qtc_delay_s": ("QTc alarms after", "s"),
    "qt_unavailable_s": ("QT unavailable after", "s"),
    "pvc_per_min": ("Frequent PVCs above", "/min"),
    "twa_uv": ("Alternans above", "µV"),
    "st_change_uv": ("ST changed by", "µV"),
    "st_delay_s": ("ST alarm after", "s"),
    "paced": ("Has a pacemaker", ""),
}
SWITCHES = [name for name, kind in KINDS.items() if kind.can_be_off or kind.category == "patient"]


def changes_in_words(view: View) -> str:
    """The limits that differ from the configuration."""
    now, configured = view.config.limits, view.configured.limits
    return ", ".join(
        f"{label} {_text(getattr(now, name))} {unit}".rstrip()
        for name, (label, unit) in LIMITS.items()
        if getattr(now, name) != getattr(configured, name)
    )


def describe(name: str, view: View) -> tuple[str, str, bool]:
    """A row's words, its value, and whether that is the usual one."""
    limits = view.config.limits
    if name in LIMITS:
        now, configured = getattr(limits, name), getattr(view.configured.limits, name)
        was = "" if now == configured else f"(was {_text(configured)}) "
        return LIMITS[name][0], f"{was}{_text(now)} {LIMITS[name][1]:<5}", not was
    kind, is_on = KINDS[name], name not in limits.silent
    if kind.optional:
        return kind.title, "ON" if is_on else "off", not is_on
    return kind.title, "OFF" if not is_on else "on" if kind.can_be_off else "always on", is_on


def _text(value: float) -> str:
    return ("yes" if value else "no") if isinstance(value, bool) else f"{value:g}"
