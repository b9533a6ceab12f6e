"""One MLLP connection: a framed message goes out, and its acknowledgement is awaited."""

import socket
import ssl
import time
from typing import NamedTuple

import hl7

from qtvlive.errors import InputError
from qtvlive.outputs.settings import Hl7Settings

START, END = b"\x0b", b"\x1c\r"
_LONGEST_ANSWER = 1 << 16


class Acknowledgement(NamedTuple):
    control_id: str
    code: str
    text: str

    @property
    def accepts(self) -> bool:
        return self.code in ("AA", "CA")


def tls_context(settings: Hl7Settings) -> ssl.SSLContext | None:
    """The receiver's certificate and name are always verified."""
    if not settings.tls:
        return None
    loading = f"ca_file {settings.ca_file!r}"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            loading = f"cert_file {settings.cert_file!r} and its key"
            context.load_cert_chain(settings.cert_file, settings.key_file, password=lambda: "")  # never prompt
    except OSError as error:
        raise InputError(f"cannot load hl7.{loading}: {error.strerror}; give an unencrypted PEM file") from None
    return context


class Connection:
    """Connects when first needed, and again after any failure."""

    def __init__(self, settings: Hl7Settings, tls: ssl.SSLContext | None) -> None:
        self._settings, self._tls = settings, tls
        self._socket: socket.socket | None = None
        self._received = b""

    def exchange(self, control_id: str, message: str) -> Acknowledgement:
        """Raises OSError unless this very message is answered in time."""
        if self._socket:
            try:
                return self._attempt(control_id, message)
            except (ConnectionError, ssl.SSLError):
                pass  # many receivers hang up after each message, or when idle
        return self._attempt(control_id, message)

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._received = None, b""

    def _attempt(self, control_id: str, message: str) -> Acknowledgement:
        try:
            link = self._socket = self._socket or self._connect()
            link.settimeout(self._settings.timeout_s)
            link.sendall(START + message.encode(errors="replace") + END)
            deadline = time.monotonic() + self._settings.timeout_s
            while (answer := _acknowledgement(self._next_frame(link, deadline))).control_id != control_id:
                if not answer.control_id and not answer.accepts:  # it could not even read the id
                    break
            return answer
        except OSError:
            self.close()
            raise

    def _connect(self) -> socket.socket:
        link = socket.create_connection((self._settings.host, self._settings.port), self._settings.timeout_s)
        return self._tls.wrap_socket(link, server_hostname=self._settings.host) if self._tls else link

    def _next_frame(self, link: socket.socket, deadline: float) -> bytes:
        while END not in self._received:
            if len(self._received) > _LONGEST_ANSWER:
                raise OSError("the answer is not MLLP")
            if (left_s := deadline - time.monotonic()) <= 0:
                raise TimeoutError
            link.settimeout(left_s)
            if not (data := link.recv(4096)):
                raise ConnectionError("the receiver hung up without acknowledging")
            self._received += data
        frame, _, self._received = self._received.partition(END)
        return frame.rpartition(START)[2]


def _acknowledgement(frame: bytes) -> Acknowledgement:
    try:
        message = hl7.parse(frame.decode(errors="replace").replace("\r\n", "\r").replace("\n", "\r"))
        fields = [str(field) for field in message.segment("MSA")] + [""] * 3
        errors = [str(segment) for segment in message if str(segment[0]) == "ERR"]
    except (hl7.HL7Exception, AssertionError, LookupError, ValueError):  # the parser raises all of these
        raise OSError("the answer is not an HL7 acknowledgement") from None
    return Acknowledgement(fields[2], fields[1], " ".join([fields[3], *errors]).strip()[:200])
