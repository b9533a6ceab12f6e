"""A screen's copy of a ward, kept up to date from the stream. Once that stops, it holds no value and no alarm."""

import math
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.ward.commands import Command
from qtvlive.ward.control import codec, wire
from qtvlive.ward.faults import describe_fault
from qtvlive.ward.history import Entry, History, Strip
from qtvlive.ward.view import View

LOST_S = 2.0
LOST = "no connection"
RETRY_S = 0.5
_SEND_S = 1.0


class MirroredBed:
    def __init__(self, ward: "Mirror", name: str) -> None:
        self.name = name
        self.strip: tuple[int, Strip | None] | None = None  # the chosen event's number and ECG, once that has come
        self.last_view: View
        self._ward = ward
        self._window: Any = None

    @property
    def view(self) -> View:
        if not self._ward.lost:
            return self.last_view
        return replace(
            self.last_view, values=None, stale=LOST, alarms=(), silence_left_s=0.0, heartbeat=False, theirs=None
        )

    def send(self, command: Command, stay: str | None = None) -> None:
        """For the stay that is on the screen, or the one that was when a question was opened."""
        self._ward.request(wire.Do(self.name, command, stay or self.last_view.stay))

    def take(self, news: wire.Message) -> None:
        changes: dict[str, Any] = {}
        if "settings" in news:
            changes["configured"], changes["config"] = map(Config.from_dict, news["settings"])
        if "source" in news:
            info, self.strip = codec.source_from(news["source"]), None
            rhythms = tuple(map(tuple, news["rhythms"]))
            view = View(self.name, None, info, history=History(info), made_at=0.0, rhythms=rhythms, **changes)
        else:
            view = self.last_view
        if "leads" in news:
            changes["info"] = replace(view.info, lead_names=tuple(news["leads"]))
            view.history.rename_leads(changes["info"].lead_names)
        if sent := news.get("view"):
            self._window = news.get("window", self._window)
            changes |= codec.view_changes(sent)
            changes["values"] = codec.values_from(sent["status"], self._window, news.get("pictures"))
        if "ecg" in news:
            view.history.add_strip(codec.strip_from(news["ecg"], view.info.fs))
        if "trends" in news:
            rows, entries = news["trends"]
            view.history.add_trends(codec.array_from(rows), [Entry(**entry) for entry in entries])
        if "strip" in news:
            number, strip = news["strip"]
            self.strip = number, strip and codec.strip_from(strip, view.info.fs)
        self.last_view = replace(view, **changes) if changes else view


class Mirror:
    """It connects again and again until it is closed, so a screen outlasts a restart of the service."""

    def __init__(self, connect: Callable[[], socket.socket]) -> None:
        self.beds: list[MirroredBed] = []
        self.ready = threading.Event()  # it has had a snapshot
        self.finished = False  # every source has ended
        self.warning: str | None = None
        self.trouble = ""  # why the last connection ended
        self.refusals: deque[str] = deque(maxlen=10)  # for the screen to take and show
        self._connect = connect
        self._line: wire.Channel | None = None
        self._made_at = -math.inf
        self._look = wire.Look()
        self._closed = threading.Event()
        self._known: dict[str, MirroredBed] = {}
        self._thread = threading.Thread(target=self._run, name="mirror", daemon=True)
        self._thread.start()

    @property
    def lost(self) -> bool:
        """By when the service made the newest frame: one that has lain in a buffer is no sign of life."""
        return time.monotonic() - self._made_at > LOST_S

    def look(self, bed: str, entry: int | None, tiles: tuple[int, int] | None = None) -> None:
        if (look := wire.Look(bed, entry, tiles)) != self._look:
            self._look = look
            if line := self._line:
                with suppress(OSError):
                    line.send(look)

    def request(self, request: wire.Request) -> None:
        """Never kept for later: by then it might be about somebody else."""
        try:
            if (line := self._line) is None or self.lost:
                raise ConnectionError
            line.send(request)
        except OSError:
            self.refusals.append("Not done: there is no connection to the monitor")

    def close(self) -> None:
        self._closed.set()
        if line := self._line:
            line.close()
        self._thread.join(_SEND_S)

    def _run(self) -> None:
        while not self._closed.is_set():
            try:
                with self._connect() as link:
                    link.settimeout(_SEND_S)
                    self._follow(wire.Channel(link, wire.LONGEST_REPLY))
            except OSError:
                self.trouble = "it has stopped"
            except Exception as error:
                self.trouble = describe_fault(error)
            self._line, self._made_at = None, -math.inf
            self._closed.wait(RETRY_S)

    def _follow(self, line: wire.Channel) -> None:
        self._line = line
        line.send(self._look)
        while not self._closed.is_set():
            with suppress(TimeoutError):
                self._take(line.receive())

    def _take(self, message: wire.Message) -> None:
        match message["say"]:
            case "bed":
                if (name := message["bed"]) not in self._known:
                    self._known[name] = MirroredBed(self, name)
                self._known[name].take(message)
            case "ward":
                self.beds = [self._known[name] for name in message["beds"]]
                self.finished, self.warning, self.trouble = message["finished"], message["warning"], ""
                self._made_at = message["made_at"]
                self.ready.set()
            case "answer" if message["outcome"] != "accepted":
                self.refusals.append(f"{'Not done: ' * (message['outcome'] == 'refused')}{message['text']}")
            case "answer":
                self.refusals += filter(None, [". ".join(message["text"].split("\n")[1:])])  # its cautions
            case "error":
                raise InputError(message["text"])
