"""A hospital monitor as a live source: on a serial port, over UDP, or as one bed of an HL7 listener."""

import math
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

from qtvlive.errors import InputError
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.hospital import MONITORS, philips_wire
from qtvlive.sources.hospital.assembly import Assembly
from qtvlive.sources.hospital.base import HospitalDecoder
from qtvlive.sources.leads import listing
from qtvlive.sources.live.dump import dump_to
from qtvlive.sources.live.link import Link, LinkError, NoAnswerError, address_in, host_time
from qtvlive.sources.live.port import Port
from qtvlive.sources.live.source import LiveSource
from qtvlive.sources.live.usb import Identity
from qtvlive.sources.piece import Piece
from qtvlive.stream import SourceInfo

ANSWER_S, READY_S = 4.5, 12.0  # until it answers at one speed, and until it then sends an ECG
_LAN_ADVICE = "check its address and cable. LAN export works only while it is not on a central station's network"
_LOOK_S, _PATIENCE_S = 0.05, 3.0


class Line(Protocol):
    """Whatever carries the bytes. Every failure is a LinkError, and nothing waits."""

    def read(self) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self, last_command: bytes = b"") -> None: ...


def open_serial_monitor(text: str, options: SourceOptions, kind: type[HospitalDecoder]) -> Source:
    url, identities = text.removeprefix("serial:"), list[Identity]()

    def open_port(baud: int, closing: threading.Event) -> Line:
        port = Port((identities and identities[0].find()) or url, baud, closing, parity=kind.parity)
        identities[:] = identities or [Identity(port.path)]
        connector.device, connector.notes = identities[0].name, identities[0].notes
        return port

    connector = MonitorConnector(text, options, kind, open_port, (options.baud,) if options.baud else kind.bauds)
    return LiveSource(connector.connect, options)


def open_philips(text: str, options: SourceOptions) -> Source:
    host, port = address_in(text, "philips:HOST", philips_wire.UDP_PORT)
    own_ports = [0]
    connector = MonitorConnector(text, options, MONITORS["philips"], lambda *_: _UdpLine(host, port, own_ports))
    connector.why_silent = lambda: f"{text} does not answer; {_LAN_ADVICE}"
    return LiveSource(connector.connect, options)


def open_hl7(text: str, options: SourceOptions) -> Source:
    from qtvlive.sources.live.listener import Subscription

    bed = Subscription(text, options.listener)
    connector = MonitorConnector(text, replace(options, device=f"hl7:{bed.name}"), MONITORS["hl7"], lambda *_: bed)
    connector.notes, connector.answer_s, connector.why_silent = bed.notes, READY_S, bed.why_silent
    try:
        return LiveSource(connector.connect, options, bed.end)
    except BaseException:
        bed.end()
        raise


def described(name: str, kind: type[HospitalDecoder], assembly: Assembly, options: SourceOptions) -> SourceInfo:
    """Once its leads have been chosen."""
    is_demo = bool(assembly.facts.get("demo"))
    notes = [kind.title, *kind.remarks, *["the monitor says that these are demo or test data"] * is_demo]
    notes += [f"not used: {listing(assembly.unused)}; --lead chooses otherwise"] * bool(assembly.unused)
    ignored = (x for x in ("fs", "unit", "gain") if getattr(options, x) and (x, kind.name) != ("fs", "hl7"))
    notes += [f"--{option} is ignored, as the monitor says what it sends" for option in ignored]
    known = {"notes": tuple(notes), "simulator": is_demo, "waves": assembly.waves, "burst_s": assembly.burst_s}
    return SourceInfo(name, "live", assembly.fs, tuple(assembly.lead_names), **known)  # type: ignore[arg-type]


def _no_ecg(name: str, decoder: HospitalDecoder) -> str:
    why = decoder.obstacle or "check that its ECG is switched on, and has the leads that were asked for"
    return f"{name} answers, but sends no ECG: {why}"


class MonitorConnector:
    """Remembers the speed that worked, and through its assembly the leads and the patient."""

    def __init__(
        self,
        name: str,
        options: SourceOptions,
        kind: type[HospitalDecoder],
        open_line: Callable[[int, threading.Event], Line],
        bauds: tuple[int, ...] = (0,),
    ) -> None:
        self._name, self._options, self._kind, self._open_line, self._bauds = name, options, kind, open_line, bauds
        self._assembly = Assembly(kind.waves, options.leads, name)
        self._info: SourceInfo | None = None
        self._decoder = kind(options)
        self.device, self.notes, self.answer_s = "", tuple[str, ...](), ANSWER_S
        self.why_silent: Callable[[], str] = lambda: f"{name} does not answer as a {kind.title} does; {kind.advice}"

    def connect(self, closing: threading.Event) -> Link:
        for baud in self._bauds:
            self._assembly.begin_again()
            last, decoder = self._decoder, self._kind(self._options, baud)
            decoder.remembered = last.remembered
            self._decoder = decoder = last if last.has_no_connection else decoder
            link = _MonitorLink(self._open_line(baud, closing), decoder, self._assembly, self._options.dump)
            try:
                if self._has_ecg(link, closing):
                    self._bauds, self._info = (baud,), self._info or self._describe(baud)
                    link.begin(self._info)
                    return link
            except BaseException:
                link.close()
                raise
            link.close()
            if decoder.has_answered:
                raise LinkError(_no_ecg(self._name, decoder))
        raise NoAnswerError(self.why_silent())

    def _has_ecg(self, link: "_MonitorLink", closing: threading.Event) -> bool:
        began, ready_at = host_time(), None
        while ready_at is None or host_time() < ready_at:
            link.exchange()
            if self._assembly.has_ecg or link.waiting:
                ready_at = ready_at or host_time() + (_LOOK_S if self._info else link.decoder.gathering_s)
            elif host_time() - began > (READY_S if link.decoder.has_answered else self.answer_s):
                return False
            if closing.wait(_LOOK_S):
                raise LinkError("the monitor is stopping")
        return True

    def _describe(self, baud: int) -> SourceInfo:
        self._assembly.choose()
        info = described(self._name, self._kind, self._assembly, self._options)
        late = f"the samples come {info.burst_s:g} s at a time, so alarms may be that much later"
        notes = [info.notes[0] + f" at {baud} baud" * bool(baud), *info.notes[1:], *[late] * (info.burst_s > 1.1)]
        return replace(info, device=self.device, notes=(*notes, *self.notes))


class _MonitorLink(Link):
    def __init__(self, line: Line, decoder: HospitalDecoder, assembly: Assembly, dump: str | None) -> None:
        self._line, self.decoder, self._assembly, self._dump = line, decoder, assembly, dump_to(dump)
        self.waiting: list[Piece] = []

    def begin(self, info: SourceInfo) -> None:
        self.info, self.patience_s, self.counts_losses = info, math.inf, self.decoder.counts_losses
        self._ecg_at = self._answered_at = host_time()
        self.tolerance_s = (1.5 + info.burst_s, 1.5 + info.burst_s)
        self._check_mode()

    def exchange(self) -> None:
        data, now = self._line.read(), host_time()
        if self._dump:
            self._dump.write(data)
        try:
            for said in self.decoder.feed(data):
                self.waiting += self._assembly.add(said, now)
        except InputError as error:
            raise LinkError(str(error)) from None
        if request := self.decoder.requests(now):
            self._line.write(request)

    def read(self) -> list[Piece]:
        self.exchange()
        self._check_mode()
        pieces, self.waiting = [*self.waiting, *self._assembly.take(now := host_time())], []
        decoder, patience_s = self.decoder, _PATIENCE_S + self.info.burst_s
        if decoder.has_answered:
            self._answered_at, decoder.has_answered = now, False
        self._ecg_at, self.silence = now if pieces else self._ecg_at, ""
        if now - self._answered_at > patience_s:
            if not decoder.has_no_connection:
                raise LinkError("the monitor has stopped answering")
            self.silence = "nothing comes for this bed; check the monitor, its gateway and the network"
        elif now - self._ecg_at > patience_s:
            self.silence = _no_ecg(self.info.name, decoder)
        return pieces

    def skip(self) -> None:
        self._assembly.put_back(item for piece in self.read() for item in piece.before)

    def close(self) -> None:
        self._assembly.put_back(item for piece in self.waiting for item in piece.before)
        self._line.close(self.decoder.stop_command)

    def _check_mode(self) -> None:
        """Test data and a patient never share a stay."""
        if bool(self._assembly.facts.get("demo")) != self.info.simulator and not self.decoder.options.simulated:
            if self.info.simulator:
                raise LinkError("the hospital monitor has left demo mode; restart qtvlive to watch its patient")
            raise LinkError("the hospital monitor is in demo mode; end that, or restart qtvlive with --simulated")


class _UdpLine:
    """Its socket is connected, so it hears only the monitor. It keeps its own port, which the monitor knows it by."""

    def __init__(self, host: str, port: int, own_ports: list[int]) -> None:
        self._name, self._frames = f"{host}:{port}", philips_wire.SerialFrames()
        try:
            family, kind, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)[0]
            self._socket = socket.socket(family, kind)
        except OSError as error:
            raise LinkError(f"cannot reach {host}: {error.strerror}; check the monitor's address") from None
        try:
            with suppress(OSError):  # another program may have taken it since
                self._socket.bind(("", own_ports[0]))
            self._socket.connect(address)
            own_ports[0] = self._socket.getsockname()[1]
            self._socket.setblocking(False)
        except OSError as error:
            self._socket.close()
            raise self._unreachable(error) from None

    def read(self) -> bytes:
        return b"".join(map(philips_wire.framed, self._datagrams()))

    def write(self, data: bytes) -> None:
        try:
            for message in self._frames.feed(data):
                self._socket.send(message)
        except OSError as error:
            raise self._unreachable(error) from None

    def close(self, last_command: bytes = b"") -> None:
        with suppress(LinkError):
            self.write(last_command)
        self._socket.close()

    def _datagrams(self) -> Iterator[bytes]:
        try:
            for _ in range(256):
                yield self._socket.recv(4000)
        except BlockingIOError:
            pass
        except OSError as error:
            raise self._unreachable(error) from None

    def _unreachable(self, error: OSError) -> LinkError:
        return LinkError(f"cannot reach {self._name}: {error.strerror}; {_LAN_ADVICE}")
