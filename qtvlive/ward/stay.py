"""All that belongs to one patient in one bed. It outlives sources, engines, screens and the process."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qtvlive.alarms.annunciator import Annunciator
from qtvlive.alarms.trends import continued
from qtvlive.config import Config, Limits
from qtvlive.errors import InputError
from qtvlive.outputs.base import Announced, Message, Noted
from qtvlive.store.journal import Journal
from qtvlive.stream import SourceInfo
from qtvlive.text import utc_text
from qtvlive.ward.history import History
from qtvlive.ward.identity import Doubt, Hookup, Presence, strictest

BASELINES_EVERY_S = 60.0


@dataclass(frozen=True)
class Choices:
    """What people have set for this patient, over the configuration."""

    changed: Mapping[str, Any] = field(default_factory=dict)  # of the limits
    limits: Mapping[str, Any] = field(default_factory=dict)  # all of them, as they then stood
    qt_lead: tuple[int, str] | None = None  # its number and name; 0 leaves it to the engine

    def limits_over(self, configured: Limits) -> Limits:
        """If the configuration no longer goes with the changes, the patient keeps the limits that they had."""
        for limits in (self.changed, self.limits):
            try:
                return configured.changed({name: limits[name] for name in configured.to_dict() if name in limits})
            except InputError:
                continue
        return configured


@dataclass(eq=False)
class Stay:
    """With no `admitted_utc` it is a standby, which has no patient and keeps nothing."""

    patient: str | None
    admitted_utc: float | None
    annunciator: Annunciator
    history: History
    journal: Journal | None = None
    choices: Choices = field(default_factory=Choices)
    baselines: Mapping[str, Any] = field(default_factory=dict)  # `state`, and the `measure` that it was taken by
    test_data: bool | None = None  # None until a source has opened
    connection: Hookup | None = None
    continues: Path | None = None  # the recording that it was resumed from
    token: str = field(default_factory=lambda: secrets.token_hex(8))
    doubt: Doubt | None = None  # nobody knows whose it is
    former: "Stay | None" = None  # which it may turn out to go on with
    first_serial: int = 0  # the alarms before it are from before the doubt, and wait to be acknowledged
    former_serials: int = 0  # and those before this are the former's
    presence: Presence = field(default_factory=lambda: Presence(0.0))
    _baselines_due: float = 0.0

    def log(self, entry: str, utc: float, /, **fields: Any) -> None:
        if self.journal:
            self.journal.add(entry, utc, **fields)

    def choose(self, utc: float, **changes: Any) -> None:
        self.choices = replace(self.choices, **changes)
        self.log("settings", utc, **vars(self.choices), doubt=self.doubt and self.doubt.why)

    def config_over(self, configured: Config, info: SourceInfo) -> Config:
        limits = strictest(configured.limits, self.doubt.limits) if self.doubt else configured.limits
        config, qt_lead = replace(configured, limits=self.choices.limits_over(limits)), self.choices.qt_lead
        if qt_lead and (not qt_lead[0] or qt_lead in enumerate(info.lead_names, 1)):
            return replace(config, qt=replace(config.qt, lead=qt_lead[0] or None))
        return config

    def log_doubt(self, utc: float) -> None:
        if self.doubt:
            former = self.former and self.former.journal and self.former.journal.id
            facts = {"why": self.doubt.why, "may_be_same": self.doubt.may_be_same, "limits": self.doubt.limits}
            self.log("doubt", utc, **facts, former=former)

    def continues_former(self, patient: str | None) -> bool:
        return self.former is not None and patient is not None and patient == self.former.patient

    def log_presence(self, now: float, utc: float) -> None:
        presence = self.presence
        if (is_lost := presence.is_lost(now)) != presence.is_noted_as_lost:
            presence.is_noted_as_lost = is_lost
            self.log("ecg", utc, lost_utc=utc_text(utc - presence.unseen_s(now)) if is_lost else None)

    def take_in(self, doubtful: "Stay", utc: float) -> None:
        """What was set in that stay holds over what was set before it."""
        if self.journal and doubtful.journal:
            self.journal.absorb(doubtful.journal)
        self.history = doubtful.history.after(self.history)
        doubtful.presence.is_noted_as_lost = self.presence.is_noted_as_lost
        self.token, self.presence = doubtful.token, doubtful.presence
        newer, limits = doubtful.choices, dict(self.choices.limits)
        changed = {**self.choices.changed, **newer.changed}
        self.choose(utc, changed=changed, limits=limits | changed, qt_lead=newer.qt_lead or self.choices.qt_lead)
        ours, theirs = self.baselines.get("state"), doubtful.baselines.get("state")
        if ours and theirs and self.baselines.get("measure") == doubtful.baselines.get("measure"):
            self.baselines = {**self.baselines, "state": continued(ours, theirs)}
        elif theirs:
            self.baselines = doubtful.baselines

    def baseline_for(self, config: Config) -> Mapping[str, Any] | None:
        """None if there is one, but it was measured in another way."""
        state = self.baselines.get("state") or {}
        return state if not state or self.baselines.get("measure") == measure_of(config) else None

    def learn(self, state: Mapping[str, Any], config: Config, now: float, *, at_once: bool) -> None:
        self.baselines = {"state": state, "measure": measure_of(config)}
        if self.journal and (at_once or now >= self._baselines_due):
            self._baselines_due = now + BASELINES_EVERY_S
            self.journal.keep_baselines(self.baselines)

    def file(self, message: Message) -> None:
        """The journal gets the notes and alarms, from which the event list and the unseen alarms are made again."""
        if isinstance(message, Noted):
            self.log("note", message.stamp.utc, what=message.what, text=message.text, who=message.who)
        elif isinstance(message, Announced):
            now, utc = message.annunciation, message.stamp.utc
            alarm = now.alarm
            earlier = self.former if now.serial < self.former_serials else None
            if (owner := earlier if now.serial < self.first_serial else self) is None:
                return
            owner.log(
                "alarm",
                utc,
                serial=now.serial,
                episode=now.episode,
                kind=alarm.kind,
                priority=alarm.priority,
                detail=alarm.detail,
                state=now.state,
                acknowledged=now.acknowledged,
                raised_utc=utc_text(utc - max(0.0, message.stamp.sample / self.history.fs - alarm.raised_s)),
                lasted_s=None if alarm.cleared_s is None else alarm.cleared_s - alarm.raised_s,
                began_before_s=round(alarm.raised_s - alarm.since_s, 5),
                value=alarm.value,
                limit=alarm.limit,
                unit=alarm.unit,
            )


def measure_of(config: Config) -> list[object]:
    """What a baseline's values depend on."""
    window = {name: value for name, value in vars(config.window).items() if name != "step_s"}
    return [config.qt.method, config.qt.correction, window]
