"""Listens for HL7 over MLLP, acknowledges each message, and hands it to the bed that it is of."""

import asyncio
import ipaddress
import socket
import ssl
import threading
import time
from collections import deque
from contextlib import suppress
from typing import Any

from qtvlive.errors import InputError
from qtvlive.loops import event_loop
from qtvlive.sources.base import ListenerSettings
from qtvlive.sources.hospital.hl7 import Hl7
from qtvlive.sources.hospital.hl7_messages import LONGEST_MESSAGE, Hl7Message, Splitter, in_envelope
from qtvlive.sources.leads import listing
from qtvlive.sources.live.link import LinkError, address_in

MOST_CONNECTIONS = 256
IDLE_S = 120.0  # without a whole message, after which a connection gives up its place
LINGER_S = 30.0  # after its last bed, which may only be opening its source again
_HANDSHAKE_S, _MOST_PLACES, _WAITING_BYTES = 10.0, 256, 4 * LONGEST_MESSAGE
_listeners: dict[tuple[str, int], "_Hl7Listener"] = {}
_lock = threading.Lock()


class Subscription:
    """One bed's messages. If the bed falls behind, the oldest are dropped, and their stamps show the gap."""

    def __init__(self, text: str, settings: ListenerSettings | None) -> None:
        address, self.name = address_in(text, "hl7:HOST:PORT/BED"), text.partition("/")[2]
        if not self.name:
            raise InputError(f"{text} names no bed; add it as PV1-3 has it, as in {text.rstrip('/')}/7")
        self._messages, self._bytes, self._changing = deque[bytes](), 0, threading.Lock()
        with _lock:
            if address not in _listeners:
                _listeners[address] = _Hl7Listener(address, settings or ListenerSettings())
            self._listener = _listeners[address]
            self._listener.beds = (*self._listener.beds, self)
        self.notes = self._listener.notes

    def add(self, message: bytes) -> None:
        with self._changing:
            self._messages.append(message)
            self._bytes += len(message)
            while self._bytes > _WAITING_BYTES:
                self._bytes -= len(self._messages.popleft())

    def read(self) -> bytes:
        with self._changing:
            messages, self._messages, self._bytes = self._messages, deque(), 0
        return b"".join(map(in_envelope, messages))

    def write(self, data: bytes) -> None:
        """The listener acknowledges."""

    def close(self, last_command: bytes = b"") -> None:
        """The senders' connections outlive a bed's link."""

    def end(self) -> None:
        with _lock:
            self._listener.beds = tuple(bed for bed in self._listener.beds if bed is not self)
        self._listener.close_if_unused_after(LINGER_S)

    def why_silent(self) -> str:
        return self._listener.why_silent(self.name)


class _Hl7Listener:
    """It runs on the network's event loop, where it only finds each message's bed."""

    def __init__(self, address: tuple[str, int], settings: ListenerSettings) -> None:
        self.beds: tuple[Subscription, ...] = ()
        self._address, self._name, self._loop = address, f"{address[0]}:{address[1]}", event_loop("network")
        self._senders, self._tls = [ipaddress.ip_network(each, False) for each in settings.senders], _context(settings)
        self._connections: set[asyncio.Task[None]] = set()
        self._places: dict[str, float] = {}  # and when each was last heard of
        self._refusal, self._unused_until = "", 0.0
        try:
            family, _, _, _, own = socket.getaddrinfo(*address, type=socket.SOCK_STREAM)[0]
            self._socket = socket.create_server(own, family=family, backlog=MOST_CONNECTIONS)
        except OSError as error:
            why = (error.strerror or "").partition(" (")[0]
            raise LinkError(f"cannot listen on {self._name}: {why}; name a free port of this computer") from None
        self._socket.setblocking(False)
        is_open = not (ipaddress.ip_address(own[0]).is_loopback or settings.senders or settings.ca_file)
        self.notes = (f"any computer that reaches {self._name} can send this bed's ECG; see [listener]",) * is_open
        self._accepting = asyncio.run_coroutine_threadsafe(self._accept(), self._loop)

    def why_silent(self, bed: str) -> str:
        if recent := sorted(place for place, at in self._places.copy().items() if time.monotonic() - at < IDLE_S):
            return f"nothing comes for bed {bed} on {self._name}, which has lately heard of {listing(recent)}"
        heard = "a sender is connected, but sends no HL7" if self._connections else "nothing has connected"
        return f"on {self._name}, {self._refusal or heard}; {Hl7.advice}"

    def close_if_unused_after(self, seconds: float) -> None:
        self._unused_until = self._loop.time() + seconds
        self._loop.call_soon_threadsafe(self._loop.call_later, seconds + 0.01, self._close_if_unused)

    def _close_if_unused(self) -> None:
        with _lock:
            if not self.beds and self._loop.time() >= self._unused_until and _listeners.get(self._address) is self:
                del _listeners[self._address]
                self._accepting.cancel()

    async def _accept(self) -> None:
        """A sender is judged before TLS begins, so that a stranger costs nothing."""
        try:
            while True:
                try:
                    client, (host, *_) = await self._loop.sock_accept(self._socket)
                except OSError:  # as when the process has too many files open
                    await asyncio.sleep(0.5)
                    continue
                if self._senders and not any(ipaddress.ip_address(host) in each for each in self._senders):
                    self._refusal = f"{host} was turned away, as it is not among the senders in [listener]"
                elif len(self._connections) >= MOST_CONNECTIONS:
                    self._refusal = f"{host} was turned away, as {MOST_CONNECTIONS} connections are open"
                else:
                    self._connections.add(task := self._loop.create_task(self._serve(client, host)))
                    task.add_done_callback(self._connections.discard)
                    continue
                client.close()
                await asyncio.sleep(0)
        finally:
            self._socket.close()
            for task in self._connections:
                task.cancel()

    async def _serve(self, client: socket.socket, host: str) -> None:
        reader, transport = asyncio.StreamReader(), None
        protocol = asyncio.StreamReaderProtocol(reader)
        tls: dict[str, Any] = {"ssl": self._tls, "ssl_handshake_timeout": _HANDSHAKE_S} if self._tls else {}
        try:
            transport, _ = await self._loop.connect_accepted_socket(lambda: protocol, client, **tls)
            with suppress(OSError):
                await self._read(reader, transport, host)
        except OSError as error:
            self._refusal = f"{host} was turned away, as TLS failed ({getattr(error, 'reason', None) or 'it hung up'})"
        finally:
            (transport.abort if transport else client.close)()

    async def _read(self, reader: asyncio.StreamReader, transport: asyncio.Transport, host: str) -> None:
        splitter = Splitter()
        async with asyncio.timeout(IDLE_S) as idle:
            while not splitter.has_overflowed and (data := await reader.read(1 << 16)):
                for each in splitter.feed(data):
                    idle.reschedule(self._loop.time() + IDLE_S)
                    message = self._route(each)
                    # Some senders never read what is answered.
                    if transport.get_write_buffer_size() < LONGEST_MESSAGE and not transport.is_closing():
                        transport.write(message.acknowledgement("AA" if message.field("MSH", 9) else "AR", time.time()))
                await asyncio.sleep(0)
        if splitter.has_overflowed:
            self._refusal = f"{host} was cut off, as it sent over {LONGEST_MESSAGE >> 20} MB with no end of a message"

    def _route(self, data: bytes) -> Hl7Message:
        message, names = Hl7Message.of(data), set[str]()
        for own in message.by_patient()[:_MOST_PLACES]:
            if own.place:
                self._places[own.place[:80]] = time.monotonic()
                names.update(own.bed_names)
            if len(self._places) > _MOST_PLACES:
                del self._places[min(self._places, key=self._places.__getitem__)]
        for bed in self.beds:
            if bed.name in names:
                bed.add(data)
        return message


def _context(settings: ListenerSettings) -> ssl.SSLContext | None:
    if not settings.cert_file:
        return None
    try:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(settings.cert_file, settings.key_file, password=lambda: "")  # never prompt
        if settings.ca_file:
            context.load_verify_locations(settings.ca_file)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise InputError(f"cannot load the files of [listener]: {error.strerror}; give unencrypted PEM files") from None
    return context
