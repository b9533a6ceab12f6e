"""All that belongs to one patient in one bed. It outlives sources, engines, screens and the process."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qtvlive.alarms.annunciator import Annunciator
from qtvlive.config import Config, Limits
from qtvlive.errors import InputError
from qtvlive.outputs.base import Announced, Message, Noted
from qtvlive.recording.journal import Journal
from qtvlive.stream import SourceInfo
from qtvlive.text import utc_text
from qtvlive.ward.history import History

BASELINES_EVERY_S = 60.0


@dataclass(frozen=True)
class Choices:
    """What people have set for this patient, over the configuration."""

    changed: Mapping[str, Any] = field(default_factory=dict)  # of the limits
    limits: Mapping[str, Any] = field(default_factory=dict)  # all of them, as they then stood
    qt_lead: tuple[int, str] | None = None  # its number and name; 0 leaves it to the engine
    doubt: str | None = None  # why it may be somebody else now

    def limits_over(self, configured: Limits) -> Limits:
        """If the configuration no longer goes with the changes, the patient keeps the limits that they had."""
        for limits in (self.changed, self.limits):
            try:
                return configured.changed({name: limits[name] for name in configured.to_dict() if name in limits})
            except InputError:
                continue
        return configured

    def config_over(self, configured: Config, info: SourceInfo) -> Config:
        config = replace(configured, limits=self.limits_over(configured.limits))
        if self.qt_lead and (not self.qt_lead[0] or self.qt_lead in enumerate(info.lead_names, 1)):
            return replace(config, qt=replace(config.qt, lead=self.qt_lead[0] or None))
        return config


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
    has_samples: bool = False
    continues: Path | None = None  # the recording that it was resumed from
    token: str = field(default_factory=lambda: secrets.token_hex(8))
    _baselines_due: float = 0.0

    def log(self, entry: str, utc: float, /, **fields: Any) -> None:
        if self.journal:
            self.journal.add(entry, utc, **fields)

    def choose(self, utc: float, **changes: Any) -> None:
        self.choices = replace(self.choices, **changes)
        self.log("settings", utc, **vars(self.choices))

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
            self.log(
                "alarm",
                utc,
                serial=now.serial,
                kind=alarm.kind,
                priority=alarm.priority,
                detail=alarm.detail,
                state=now.state,
                acknowledged=now.acknowledged,
                raised_utc=utc_text(utc - max(0.0, message.stamp.sample / self.history.fs - alarm.raised_s)),
                lasted_s=None if alarm.cleared_s is None else alarm.cleared_s - alarm.raised_s,
            )


def measure_of(config: Config) -> list[object]:
    """What a baseline's values depend on."""
    window = {name: value for name, value in vars(config.window).items() if name != "step_s"}
    return [config.qt.method, config.qt.correction, window]
