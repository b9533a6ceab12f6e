"""One MLLP connection: a framed message goes out, and its acknowledgement is awaited."""

import asyncio
import ssl
from contextlib import suppress
from typing import NamedTuple

import hl7

from qtvlive.errors import InputError
from qtvlive.outputs.settings import Hl7Settings
from qtvlive.sources.hospital.hl7_messages import END, START, in_envelope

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
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._is_used = False

    async def open(self) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        if self._streams is None:
            host, port, self._is_used = self._settings.host, self._settings.port, False
            async with asyncio.timeout(self._settings.timeout_s):
                self._streams = await asyncio.open_connection(host, port, ssl=self._tls, limit=_LONGEST_ANSWER)
        return self._streams

    async def exchange(self, control_id: str, message: str) -> Acknowledgement:
        """Raises OSError unless this very message is answered in time."""
        if self._is_used:
            with suppress(ConnectionError, ssl.SSLError):  # many receivers hang up after each message, or when idle
                return await self._attempt(control_id, message)
        return await self._attempt(control_id, message)

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams, self._is_used = None, False

    async def _attempt(self, control_id: str, message: str) -> Acknowledgement:
        reader, writer = await self.open()
        try:
            self._is_used = True
            writer.write(in_envelope(message.encode(errors="replace")))
            async with asyncio.timeout(self._settings.timeout_s):
                while (answer := _acknowledgement(await _next_frame(reader))).control_id != control_id:
                    if not answer.control_id and not answer.accepts:  # it could not even read the id
                        break
            return answer
        except OSError:
            self.close()
            raise


async def _next_frame(reader: asyncio.StreamReader) -> bytes:
    try:
        return (await reader.readuntil(END)).removesuffix(END).rpartition(START)[2]
    except asyncio.LimitOverrunError:
        raise OSError("the answer is not MLLP") from None
    except asyncio.IncompleteReadError:
        raise ConnectionError("the receiver hung up without acknowledging") from None


def _acknowledgement(frame: bytes) -> Acknowledgement:
    try:
        message = hl7.parse(frame.decode(errors="replace").replace("\r\n", "\r").replace("\n", "\r"))
        fields = [str(field) for field in message.segment("MSA")] + [""] * 3
        errors = [str(segment) for segment in message if str(segment[0]) == "ERR"]
    except (hl7.HL7Exception, AssertionError, LookupError, ValueError):  # the parser raises all of these
        raise OSError("the answer is not an HL7 acknowledgement") from None
    return Acknowledgement(fields[2], fields[1], " ".join([fields[3], *errors]).strip()[:200])
