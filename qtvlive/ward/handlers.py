"""What each command does to a bed, or why it is refused. A refused one changes nothing."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from msgspec import to_builtins

from qtvlive.alarms.kinds import KINDS
from qtvlive.config import Limits
from qtvlive.errors import InputError, suggestion
from qtvlive.sources.leads import find_lead
from qtvlive.stream import Action
from qtvlive.text import printable
from qtvlive.ward import commands
from qtvlive.ward.admissions import Bed
from qtvlive.ward.commands import Command, ForPatient


def obey(bed: Bed, command: Command, who: str, stay: str | None = None) -> str:
    """Returns what was done, in words, or raises InputError. `stay` is the token of the one that the person saw.

    The command is in the journal afterwards, and is accepted once `bed.register.save()` has returned.
    """
    before, name = bed.stay, bed.view.bed
    if stay not in (None, before.token):
        raise InputError(f"the patient in {name} has changed meanwhile; look again")
    if bed.view.ended and not isinstance(command, commands.Acknowledge | commands.Silence):
        raise InputError(f"the source of {name} has ended; start `qtvlive monitor` again")
    if bed.view.standby and isinstance(command, ForPatient):
        raise InputError(f"{name} is in standby; admit a patient first")
    what, text = _carry_out(bed, command, who)
    filed_under = before if isinstance(command, commands.Discharge) else bed.stay
    filed_under.log("command", bed.now().utc, who=who, command=to_builtins(command))
    if what:
        bed.note(what, text, who)
    bed.tick()
    if isinstance(command, commands.Admit | commands.Discharge | commands.Confirm):
        return text  # in which a caution starts a new line
    return printable(text)


def reconfigure(bed: Bed, limits: Limits, patient: str | None, latch: bool, who: str) -> str:
    """Follow an edit of the configuration. Returns what it has changed for this bed, if anything."""
    before = bed.view
    if admitted := bed.configure(replace(before.configured, limits=limits), patient, latch):
        return admitted
    now = bed.view
    news = []
    if changes := limit_changes(before.config.limits.to_dict(), now.config.limits.to_dict()):
        news.append(f"Limits changed in the configuration: {changes}")
        bed.stay.choose(bed.now().utc, limits=now.config.limits.to_dict())
        bed.note("limits", news[0], who)
    old, new, kept = (each.to_dict() for each in (before.configured.limits, limits, now.config.limits))
    if overruled := [name for name in new if old[name] != new[name] != kept[name]]:
        news.append(f"{', '.join(overruled)} stays as it was set for this patient")
    return "; ".join(news)


def _carry_out(bed: Bed, command: Command, who: str) -> tuple[str | None, str]:
    """The kind of its line in the event list, unless it has written that itself, and the line."""
    stay, view = bed.stay, bed.view
    match command:
        case commands.Admit(patient):
            patient = (patient or "").strip() or None
            if patient and patient == stay.patient:
                raise InputError(f"{patient} is in {view.bed} already; discharge first to start a new stay")
            return None, bed.admit(patient, who)
        case commands.Discharge():
            return None, bed.discharge(who)
        case commands.Acknowledge(names):
            if not any(each.name in names and not each.hidden for each in stay.annunciator.present()):
                raise InputError("those alarms have ended, changed or been hidden by a more serious one; look again")
            seen = stay.annunciator.acknowledge(names)
            return "acknowledge", f"Acknowledged: {', '.join(KINDS[each.alarm.kind].title for each in seen)}"
        case commands.Silence(on):
            stay.annunciator.silence(on)
            return "silence", "Sound off for 2 minutes" if on else "Sound on again"
        case commands.Mark(text, time_s):
            bed.note("mark", text := f"Mark: {text}" if text else "Mark", who, time_s)
            return None, text
        case commands.Dose(text):
            bed.act(Action("mark_dose", {"text": text}))
            return "dose", f"Dose: {text}" if text else "Dose"
        case commands.Confirm(patient):
            return None, bed.confirm((patient or "").strip() or None, who)
        case commands.Relearn(lead):
            if bed.stands_in:
                raise InputError(f"{view.bed} has no signal to learn from yet; wait for its device")
            index = None if lead is None else find_lead(lead, view.info.lead_names, view.bed)
            bed.act(Action("relearn", {"lead": None if index is None else index + 1}))
            which = "" if index is None else f" in lead {view.info.lead_names[index] or index + 1}"
            return "relearn", f"Asked to learn the beats again{which}"
        case commands.ResetBaseline():
            bed.act(Action("reset_baseline"))
            return "reset_baseline", "Baseline reset"
        case commands.SetLimits(limits):
            return "limits", _set_limits(bed, limits)
        case commands.Switch(kind, on):
            _set_limits(bed, _switched(bed, kind, on))
            return "limits", f"Alarm turned {'on' if on else 'off'}: {KINDS[kind].title}"
        case commands.SetTEnd(t_end_ms, lock):
            bed.act(Action("set_t_end", {"t_end_ms": t_end_ms, "lock": lock}))
            placed = f"{'locked' if lock else 'set'} {t_end_ms or 0:.0f} ms after the R peak"
            return "qt", f"T end {'found automatically again' if t_end_ms is None else placed}"
        case commands.SetQtLead(lead):
            if bed.stands_in:
                raise InputError(f"the leads of {view.bed} are not known yet; wait for its device")
            bed.act(Action("set_qt_lead", {"lead": lead}))
            name = view.info.lead_names[lead - 1] if lead else ""
            stay.choose(bed.now().utc, qt_lead=(lead or 0, name))
            bed.follow_choices()
            return "qt", f"QT lead: {name or lead or 'automatic'}"
        case commands.SetBaselineQtc(qtc_ms):
            bed.act(Action("set_baseline_qtc", {"qtc_ms": qtc_ms}))
            return "qt", f"Baseline QTc entered: {qtc_ms:.0f} ms"
    raise InputError(f"{view.bed} is live; only a replay can be paused or sped up")


def _set_limits(bed: Bed, limits: Mapping[str, Any]) -> str:
    old = bed.view.config.limits.to_dict()
    new = bed.view.config.limits.changed(limits).to_dict()
    named = {*limits, *(("on", "off") if {"on", "off"} & set(limits) else ())}  # or the file's could contradict them
    changed = {**bed.stay.choices.changed, **{name: new[name] for name in new if name in named}}
    bed.stay.choose(bed.now().utc, changed=changed, limits=new)
    bed.follow_choices()
    return f"Limits changed: {changes}" if (changes := limit_changes(old, new)) else "Limits unchanged"


def _switched(bed: Bed, kind: str, on: bool) -> dict[str, list[str]]:
    if kind not in KINDS:
        raise InputError(f'there is no alarm "{kind}"; {suggestion(kind, KINDS)}')
    if not (on or KINDS[kind].can_be_off):
        raise InputError(f"{KINDS[kind].title} cannot be turned off")
    limits = bed.view.config.limits
    lists = {"on": set(limits.on) - {kind}, "off": set(limits.off) - {kind}}
    if on == KINDS[kind].optional:
        lists["on" if on else "off"].add(kind)
    return {key: [name for name in KINDS if name in names] for key, names in lists.items()}


def limit_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {_text(old[name])} to {_text(new[name])}" for name in new if new[name] != old[name])


def _text(value: float | Sequence[str]) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, int | float) else f"[{', '.join(value)}]"
