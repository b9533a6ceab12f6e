"""The types and messages of Philips' Data Export, as both ends write and read them. All is big-endian."""

import math
import re
import struct
from binascii import crc_hqx
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from qtvlive.sources.hospital.base import Unstuffer, stuffed

UDP_PORT, TICKS_PER_S, PERIOD_TICKS = 24105, 8000, 2048
REQUEST, ACCEPTED, REFUSED, RELEASE, RELEASED, ABORT, DATA = 0x0D, 0x0E, 0x0C, 0x09, 0x0A, 0x19, 0xE1
INVOKE, RESULT, LINKED = 1, 2, 5
EVENT, SET, ACTION = 1, 5, 7
SINGLE_POLL, EXTENDED_POLL, MDS_CREATED = 0x0C16, 0xF13B, 0x0D06
NUMERICS, WAVES, MDS_CLASS, PATIENT, ALERTS = 0x06, 0x09, 0x21, 0x2A, 0x36
BLOCK, COMPOUND, FORMAT, SCALE, MARKERS, UNIT, WAVE_MODE = 0x96E, 0x967, 0x96D, 0x96F, 0xA16, 0x996, 0x945
NUMBER, NUMBERS, PATIENT_ALERTS, TECHNICAL_ALERTS, MDS_MODE, WAVE_LIST = 0x950, 0x94B, 0x902, 0x904, 0x946, 0xF23A
PATIENT_STATE, PATIENT_ID, FAMILY_NAME, GIVEN_NAME, BIRTH, CATEGORY = 0x957, 0x95A, 0x95C, 0x95D, 0x958, 0x962
COMPOUND_ECG, DEMO_STATE, DEMO_MODE, STANDBY_MODE = 0x100, 0x400, 0x2000, 0x2
MILLIVOLT, MMHG = 0x10B2, 0xF20
MDS = bytes.fromhex("0021 0000 0000")
OPTIONS = bytes.fromhex("F0010008")  # the next bytes say which data are asked for, or granted
ASSOCIATION = bytes.fromhex(
    "0DEC 0508130100160102800014020002 C1DC"
    "3180A0808001010000A280A003000001A4803080020101060452010001308006025101000000003080020102"
    "060C2A8648CE14020100000001013080060C2A8648CE1402010000000201000000000000"
    "61803080020101A0806080A180060C2A8648CE14020100000003010000"
    "BE802880060C2A8648CE140201000000010102010281"
    "48 80000000 40000000 00000000 80000000 20000000 00000000 0001002C 00010028 80000000"
    "00000FA0 000003E8 000003E8 FFFFFFFF 60000000 0001000C F0010008 88000000 00000000"
) + bytes(16)
RELEASING = bytes.fromhex("0918 C116 61803080020101A08062808001") + bytes(9)
_NO_VALUE = (0x7FFFFF, -0x800000, 0x7FFFFE, -0x7FFFFE)
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_LONGEST = 4096
_DATA_START = re.compile(rb"\xe1\0\0\x02\0[\x01\x02\x05](?=(..))", re.DOTALL)


def _check_sequence(data: bytes) -> bytes:
    """CRC-16/X-25 is the standard library's, with every bit order reversed."""
    return (crc_hqx(data.translate(_REVERSED), 0xFFFF) ^ 0xFFFF).to_bytes(2).translate(_REVERSED)


def framed(message: bytes) -> bytes:
    """For a serial line. Datagrams are framed too, so that one decoder and one form of dump serve both links."""
    body = b"\x11\x01" + sized(message)
    return b"\xc0" + stuffed(body + _check_sequence(body), b"\xc0\xc1") + b"\xc1"


class SerialFrames:
    def __init__(self) -> None:
        self._frames = Unstuffer(b"\xc0", b"\xc1", _LONGEST)

    def feed(self, data: bytes) -> list[bytes]:
        """The messages of the sound frames."""
        return [
            frame[4:-2]
            for frame in self._frames.feed(data)
            if len(frame) > 6 and frame[:-2] == b"\x11\x01" + sized(frame[4:-2])
            if _check_sequence(frame[:-2]) == frame[-2:]
        ]


class Datagrams:
    """Frames the data messages that lie in a network capture of any format, by their own header and length."""

    def __init__(self) -> None:
        self._unread = b""

    def feed(self, data: bytes) -> bytes:
        data, at, frames = self._unread + data, 0, []
        while match := _DATA_START.search(data, at):
            if (end := match.end() + 2 + int.from_bytes(match[1])) - match.start() > _LONGEST:
                at = match.end()
            elif end > len(data):
                break
            else:
                frames.append(framed(data[match.start() : (at := end)]))
        self._unread = data[match.start() if match else max(at, len(data) - 8) :]
        return b"".join(frames)


def sized(data: bytes) -> bytes:
    return len(data).to_bytes(2) + data


def listed(items: Sequence[bytes]) -> bytes:
    return len(items).to_bytes(2) + sized(b"".join(items))


def attribute_list(attributes: Iterable[tuple[int, bytes]]) -> bytes:
    return listed([number.to_bytes(2) + sized(value) for number, value in attributes])


def data_message(kind: int, invoke_id: int, command: int, body: bytes) -> bytes:
    return struct.pack(">HHH", 0xE100, 2, kind) + sized(struct.pack(">HH", invoke_id % 2**16, command) + sized(body))


class Cursor:
    """Raises struct.error where the bytes run out."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def take(self, form: str) -> tuple[Any, ...]:
        values = struct.unpack_from(f">{form}", self._data, self._at)
        self._at += struct.calcsize(f">{form}")
        return values

    def word(self) -> int:
        return int(self.take("H")[0])

    def sized(self) -> bytes:
        return bytes(self.take(f"{self.word()}s")[0])

    def items(self) -> Iterator["Cursor"]:
        """Of a list: the same cursor, once for each item."""
        count, own = self.word(), Cursor(self.sized())
        return (own for _ in range(count))

    def attributes(self) -> dict[int, bytes]:
        return {each.word(): each.sized() for each in self.items()}

    def number(self) -> float:
        exponent, mantissa = self.take("b3s")
        whole = int.from_bytes(mantissa, signed=True)
        return math.nan if whole in _NO_VALUE else float(f"{whole}e{exponent}")

    def text(self) -> str:
        return self.sized().decode("utf-16-be", "replace").partition("\0")[0]


class DataMessage(NamedTuple):
    kind: int
    invoke_id: int
    command: int
    body: Cursor

    @classmethod
    def of(cls, message: bytes) -> "DataMessage":
        (kind,) = (cursor := Cursor(message)).take("4xH2x")
        invoke_id, command = cursor.take("2xHH" if kind == LINKED else "HH")
        return cls(kind, invoke_id, command, Cursor(cursor.sized()))
