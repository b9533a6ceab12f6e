"""Three LSL outlets for a bed: beats, indices and alarm markers."""

import hashlib
import math
import socket
import time
from collections.abc import Sequence
from typing import Any

from qtvlive import ascii_json
from qtvlive.alarms.tracker import FIRST_ID
from qtvlive.events import WINDOW_COLUMNS, WINDOW_TEXTS, Alarm, Beat, Window
from qtvlive.liblsl import load_pylsl
from qtvlive.outputs.base import Admission, Given, Message, Output, Report, Reported
from qtvlive.outputs.clock import SampleClock
from qtvlive.outputs.settings import LslSettings
from qtvlive.store.tables import event_fields
from qtvlive.text import printable

BEAT_CHANNELS = ("time_s", "label", "rr_ms", "qt_ms", "qrs_ms", "qt_lead", "usable")
WINDOW_CHANNELS = tuple(name for name in WINDOW_COLUMNS if name not in WINDOW_TEXTS)
LABELS = "NSVPQ"  # a beat's label is sent as its place here
_UNITS = {"s": "seconds", "ms": "milliseconds", "bpm": "beats per minute"}
_LAST_SEND_S = 0.3


class LslOutput(Output):
    name = "LSL"
    wants = (Given, Reported)
    in_standby = True

    def __init__(self, settings: LslSettings) -> None:
        self._prefix = settings.prefix
        self._pylsl = load_pylsl()
        self._outlets: dict[type, Any] = {}

    def open(self, admission: Admission, report: Report) -> None:
        self._origin = {"bed": admission.bed, "patient": admission.patient, "source": admission.info.origin}
        self._clock = SampleClock(admission.info.fs, admission.stamp)
        self._last_stamps: dict[type, float] = {}
        try:
            self._outlets = {
                Beat: self._outlet("beats", "Beats", BEAT_CHANNELS, "double64"),
                Window: self._outlet("indices", "Indices", WINDOW_CHANNELS, "double64"),
                Alarm: self._outlet("alarms", "Markers", ("alarm",), "string"),
            }
        except RuntimeError as error:
            raise OSError(f"cannot open an outlet ({error}); are LSL's ports all taken?") from error

    def handle(self, message: Message) -> None:
        match message:
            case Given():
                self._clock.follow(message)
            case Reported(event=Beat() as beat):
                values = beat._asdict() | {"label": LABELS.index(beat.label)}
                self._push(Beat, _numbers([values[name] for name in BEAT_CHANNELS]), self._clock.at(beat.time_s))
            case Reported(event=Window() as window):
                numbers = _numbers([getattr(window, name) for name in WINDOW_CHANNELS])
                self._push(Window, numbers, self._clock.at(window.time_s))
            case Reported(event=Alarm() as alarm):
                # The annunciator's alarms run on wall time, which goes on while the signal stands still.
                when = message.stamp.monotonic if alarm.id >= FIRST_ID else self._clock.at(alarm.time_s)
                self._push(Alarm, [ascii_json.encode(event_fields(alarm) | self._origin)], when)

    def close(self) -> None:
        if any(outlet.have_consumers() for outlet in self._outlets.values()):
            time.sleep(_LAST_SEND_S)  # liblsl sends from a thread of its own, and has no flush
        self._outlets = {}

    def _push(self, stream: type, sample: Sequence[object], monotonic: float) -> None:
        monotonic = self._last_stamps[stream] = max(monotonic, self._last_stamps.get(stream, -math.inf))
        self._outlets[stream].push_sample(sample, monotonic + self._pylsl.local_clock() - time.monotonic())

    def _outlet(self, content: str, stream_type: str, channels: Sequence[str], channel_format: str) -> Any:
        mark = "" if self._origin["source"] == "live" else "TEST "
        name = _queryable(f"{mark}{self._prefix} {self._origin['bed']} {content}")
        # An inlet recovers by this id, so it stays over a restart, but never leads on to another patient's stream.
        identity = ascii_json.encode([socket.gethostname(), name, self._origin]).encode()
        source_id = f"qtvlive-{hashlib.sha256(identity).hexdigest()[:16]}"
        info = self._pylsl.StreamInfo(name, stream_type, len(channels), 0.0, channel_format, source_id)
        for key, value in self._origin.items():
            info.desc().append_child_value(key, printable(value or ""))
        listing = info.desc().append_child("channels")
        for label in channels:
            channel = listing.append_child("channel").append_child_value("label", label)
            if unit := _UNITS.get(label.rpartition("_")[2]):
                channel.append_child_value("unit", unit)
        return self._pylsl.StreamOutlet(info)


def _numbers(values: Sequence[float | None]) -> list[float]:
    return [math.nan if value is None else float(value) for value in values]


def _queryable(name: str) -> str:
    """LSL puts a name between apostrophes to look for it, so one with an apostrophe is never found."""
    return printable(name).replace("'", "\N{RIGHT SINGLE QUOTATION MARK}")
