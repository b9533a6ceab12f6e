"""A stay as an earlier run left it, read from its folder or from a recording that has no stay."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from qtvlive.alarms.annunciator import Annunciator, can_latch
from qtvlive.alarms.kinds import KINDS, PRIORITY_RANK
from qtvlive.alarms.tracker import cleared
from qtvlive.config import Limits
from qtvlive.errors import InputError
from qtvlive.events import Alarm, Window
from qtvlive.store import upgrade
from qtvlive.store.journal import Journal
from qtvlive.store.layout import utc_seconds
from qtvlive.store.past import past_of
from qtvlive.store.recording import Recording
from qtvlive.store.stay import StoredStay
from qtvlive.ward.history import ENTRIES, Entry, History, Past
from qtvlive.ward.identity import Doubt, Hookup, Presence
from qtvlive.ward.stay import Choices, Stay, measure_of

_SAME_MOMENT_S = 0.5


class Unseen(NamedTuple):
    """A high patient alarm that nobody has acknowledged, or that still lasted."""

    alarm: Alarm  # as it ended
    entry: Entry
    episode: str | None
    was_cut_short: bool
    acknowledged: bool


@dataclass
class Earlier:
    """Its entries are on a timeline that ends at 0, which is `ended_utc`."""

    patient: str | None
    configured_patient: str | None  # as the configuration or the command line had it then
    admitted_utc: float | None  # None if the patient was discharged
    ended_utc: float
    test_data: bool | None = None
    by_hand: bool = False  # a command, and not the configuration, made the last admission or discharge
    choices: Choices = field(default_factory=Choices)
    baselines: dict[str, Any] = field(default_factory=dict)
    past: Past | None = None
    entries: Sequence[Entry] = ()
    unseen: dict[int, Unseen] = field(default_factory=dict)  # by serial
    last_serial: int = 0
    last_recording: Path | None = None
    connection: Hookup | None = None
    named_utc: float = 0.0  # when a person last said who it is
    lost_utc: float | None = None  # since when no heart was seen, if that was so at its end
    journal: Journal | None = None  # to go on with; without it, a new folder continues `last_recording`
    doubt: Doubt | None = None  # it has no ID for this reason
    former: "Earlier | None" = None  # which it may turn out to go on with
    distrust: Doubt | None = None  # why the bed cannot be sure that it is still this stay

    @property
    def chain(self) -> list["Earlier"]:
        return [self.former, self] if self.former else [self]

    def presence(self, now: float, utc: float) -> Presence:
        seen_utc = min(self.ended_utc, (self.lost_utc or math.inf) - _SAME_MOMENT_S)
        presence = Presence(now, max(0.0, utc - max(seen_utc, self.named_utc)))
        presence.has_had_break, presence.is_noted_as_lost = self.last_recording is not None, self.lost_utc is not None
        presence.has_had_ecg = presence.has_had_break and seen_utc > self.named_utc
        return presence

    def stay(self, annunciator: Annunciator, history: History, journal: Journal | None, former: Stay | None) -> Stay:
        stay = Stay(
            self.patient, self.admitted_utc, annunciator, history, None if self.admitted_utc is None else journal
        )
        stay.choices, stay.baselines, stay.test_data = self.choices, self.baselines, self.test_data
        stay.connection, stay.continues, stay.doubt, stay.former = (
            self.connection,
            self.last_recording,
            self.doubt,
            former,
        )
        stay.first_serial = stay.former_serials = self.former.last_serial + 1 if self.former else 0
        return stay


def from_recording(recording: Recording) -> Earlier:
    past = past_of(recording)
    return Earlier(
        recording.patient,
        recording.patient,
        recording.started_utc,
        past.ended_utc,
        recording.info.origin != "live",
        choices=Choices(past.limits, recording.config.limits.to_dict() | dict(past.limits)),
        baselines={"state": past.baseline_state, "measure": measure_of(recording.config)},
        past=Past(lambda: past.windows, past.ended_utc),
        last_recording=recording.folder.resolve(),
        connection=Hookup(recording.info.name),
    )


def from_stay(stay: StoredStay) -> Earlier:
    configured = stay.newest.get("configured", {}).get("patient")
    if not stay.is_open:
        return Earlier(None, configured, None, stay.last_utc, stay.test_data, by_hand=True)
    earlier = Earlier(stay.patient, configured, stay.admitted_utc, stay.last_utc, stay.test_data)
    named = stay.newest.get("identified", stay.entries[0])
    earlier.by_hand, earlier.baselines = bool(named.get("who") or stay.doubt), stay.baselines()
    earlier.last_recording, earlier.named_utc = stay.last_recording(), utc_seconds(named["utc"])
    settings = stay.newest.get("settings", {"changed": {}, "limits": {}, "qt_lead": None, "doubt": None})
    qt_lead = tuple(settings["qt_lead"]) if settings["qt_lead"] else None
    earlier.choices = Choices(settings["changed"], settings["limits"], qt_lead)
    if doubt := stay.doubt:
        earlier.doubt = Doubt(doubt["why"], doubt["may_be_same"], doubt["limits"])
    elif why := upgrade.open_doubt(stay.newest):
        earlier.distrust = Doubt(why)
    if lost := stay.newest.get("ecg", {}).get("lost_utc"):
        earlier.lost_utc = utc_seconds(lost)
    if source := stay.newest.get("source"):
        earlier.connection = Hookup(source["name"], str(source.get("device", "")))
    with suppress(InputError):  # the recordings may have been archived; the patient is still the same
        if earlier.last_recording:
            last = Recording(earlier.last_recording)
            earlier.ended_utc = last.clock.utc_at(last.end_s)
            earlier.past = Past(partial(_windows_up_to, earlier.last_recording), earlier.ended_utc)
    _add_events(earlier, stay)
    return earlier


def _add_events(earlier: Earlier, stay: StoredStay) -> None:
    entries: list[Entry] = []
    alarms: dict[int, tuple[Alarm, Entry]] = {}  # by serial, as each last stood
    unseen: dict[int, Mapping[str, Any]] = {}
    limits = earlier.choices.limits_over(Limits())
    for line in stay.entries:
        if line["entry"] == "note":
            utc, by = utc_seconds(line["utc"]), line["who"] and f"by {line['who']}"
            entries.append(Entry(utc - earlier.ended_utc, utc, line["text"], by, what=line["what"]))
        elif line["entry"] == "resumed":
            _end_all(alarms, utc_seconds(line["ended_utc"]) - earlier.ended_utc)
            unseen = {serial: each for serial, each in unseen.items() if serial in line["kept"]}
        elif line["entry"] == "alarm" and line["kind"] in KINDS and line["priority"] in PRIORITY_RANK:
            if (serial := line["serial"]) not in alarms:
                utc = utc_seconds(line["raised_utc"])
                entries.append(Entry(utc - earlier.ended_utc, utc, KINDS[line["kind"]].title))
            entry = alarms[serial][1] if serial in alarms else entries[-1]
            alarms[serial] = upgrade.alarm(_alarm_of(line, entry.time_s), limits), entry
            unseen.pop(serial, None)
            if line["state"] != "inactive" and can_latch(alarms[serial][0]):
                unseen[serial] = line
    _end_all(alarms, 0.0)
    for alarm, entry in alarms.values():
        entry.priority, entry.detail, entry.lasted_s = alarm.priority, alarm.detail, alarm.lasted_s
    for serial, last in unseen.items():
        standing = last["state"] == "active" or last["acknowledged"], last["acknowledged"]
        earlier.unseen[serial] = Unseen(*alarms[serial], last.get("episode"), *standing)
    earlier.entries, earlier.last_serial = entries[-ENTRIES:], max(alarms, default=0)


def _alarm_of(line: Mapping[str, Any], raised_s: float) -> Alarm:
    began_s = raised_s - line["began_before_s"] if "began_before_s" in line else None
    said = line["detail"], "raised", raised_s, began_s, line.get("value"), line.get("limit"), line.get("unit")
    alarm = Alarm(0, line["kind"], line["priority"], raised_s, None, *said)  # type: ignore[arg-type]
    return alarm if line["lasted_s"] is None else cleared(alarm, raised_s + line["lasted_s"])


def _windows_up_to(last: Path) -> Sequence[Window]:
    with suppress(InputError):
        return past_of(Recording(last)).windows
    return ()


def _end_all(alarms: dict[int, tuple[Alarm, Entry]], time_s: float) -> None:
    for serial, (alarm, entry) in alarms.items():
        if alarm.cleared_s is None:
            alarms[serial] = cleared(alarm, time_s, "its end was not seen, as the monitor stopped"), entry
