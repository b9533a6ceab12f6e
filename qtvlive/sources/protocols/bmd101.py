"""NeuroSky BMD101 (ThinkGear): AA AA, a length, coded rows, and a checksum. There is no counter."""

import struct
from collections.abc import Iterator, Sequence

from qtvlive.sources.protocols.base import HIGH_PASS, Board, Decoder, Emulator, Frame, Heard, first

BMD101 = Board(
    "NeuroSky BMD101",
    512,
    ("ECG",),
    (-(2**15), 2**15 - 1),
    18.3 / 1000,
    gain=128,
    calibrated=False,
    notes=(HIGH_PASS,),
    no_variability="the chip's 0.5 Hz high-pass filter distorts the T wave, and its clock has no crystal",
)
_SYNC = b"\xaa\xaa"
_LONGEST_PAYLOAD = 169  # a length of AA would read as sync
_PREFIX, _ECG, _CONTACT = 0x55, 0x80, 0x02
_FIRST_LONG_CODE = 0x80  # from here on, a row states its length


def _checksum(payload: bytes) -> int:
    return 255 - sum(payload) % 256


def _rows(payload: bytes) -> Iterator[tuple[int, bytes]]:
    """The code and data of each whole row that has no prefix."""
    at, prefixed = 0, False
    while at + 1 < len(payload):
        code = payload[at]
        if code == _PREFIX:
            at, prefixed = at + 1, True
            continue
        start, length = (at + 1, 1) if code < _FIRST_LONG_CODE else (at + 2, payload[at + 1])
        if not prefixed and start + length <= len(payload):
            yield code, payload[start : start + length]
        at, prefixed = start + length, False


class Bmd101(Decoder):
    name = "bmd101"
    title = "NeuroSky BMD101"
    bauds = (57600,)
    longest_frame = 4 + _LONGEST_PAYLOAD

    def parse(self, data: bytes) -> Frame | None:
        header = first(3, data, _SYNC)
        if header is None or not 0 < header[2] <= _LONGEST_PAYLOAD:
            return None
        frame = first(4 + header[2], data)
        if frame is None or _checksum(frame[3:-1]) != frame[-1]:
            return None
        rows = list(_rows(frame[3:-1]))
        ecg = tuple(struct.unpack(">h", value) for code, value in rows if code == _ECG and len(value) == 2)
        contact = dict(rows).get(_CONTACT)
        return Frame(len(frame), ecg, lead_off=None if contact is None else contact == b"\0")

    def board(self, heard: Heard) -> Board:
        return BMD101


def _packet(payload: bytes) -> bytes:
    return _SYNC + bytes([len(payload)]) + payload + bytes([_checksum(payload)])


class Bmd101Emulator(Emulator):
    decoder = Bmd101
    board = BMD101
    baud = 57600

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        contact = b"" if number % 512 else _packet(bytes([_CONTACT, 0 if lead_off else 200]))
        return contact + _packet(struct.pack(">BBh", _ECG, 2, counts[0]))
