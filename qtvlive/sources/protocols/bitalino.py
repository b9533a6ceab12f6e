"""BITalino (r)evolution: 3 to 8 bytes of packed channels, a 4-bit sequence number and a CRC-4, with no sync byte."""

import math
from collections.abc import Sequence
from dataclasses import replace

from qtvlive.errors import InputError
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.protocols.base import (
    HIGH_PASS,
    Board,
    Decoder,
    Dialogue,
    Emulator,
    Frame,
    HandshakeError,
    Heard,
    first,
    numbered,
)

BITALINO = Board(
    "BITalino",
    1000,
    numbered(6, "A"),
    (0, 1023),
    3300 / 1024,
    gain=1100,
    zero=512,
    default_channel=1,
    notes=(HIGH_PASS,),
)
_FRAME_SIZES = (3, 4, 6, 7, 8, 8)  # for 1 to 6 channels
_SLOTS = ((42, 10), (32, 10), (22, 10), (12, 10), (6, 6), (0, 6))  # lowest bit and width, in the padded word
_RATE_COMMANDS = {1: 0x03, 10: 0x43, 100: 0x83, 1000: 0xC3}
_VERSION_COMMAND = b"\x07"
_TEN_BIT_CHANNELS = 4
_PAUSE_S = 0.1  # between command bytes


def crc4(frame: bytes) -> int:
    """The remainder modulo x^4 + x + 1, with the frame's own CRC nibble taken as zero."""
    remainder = int.from_bytes(frame) & ~0x0F
    while remainder > 0x0F:
        remainder ^= 0b10011 << (remainder.bit_length() - 5)
    return remainder


class Bitalino(Decoder):
    name = "bitalino"
    title = "BITalino (r)evolution"
    bauds = (115200,)
    needs_start = True
    recognisable = False
    stop_command = b"\xff"
    counter_wrap = 16
    longest_frame = 8
    frames_to_lock = 6  # one random frame in 16 passes the CRC

    def __init__(self, options: SourceOptions) -> None:
        super().__init__(options)
        self._enabled = sorted(BITALINO.chosen(options))

    def start(self, port: Dialogue) -> None:
        if len(self._enabled) > _TEN_BIT_CHANNELS:
            raise InputError("a BITalino sends only four channels with 10 bits; give at most four --lead")
        port.send(self.stop_command, _PAUSE_S)
        port.send(_VERSION_COMMAND)
        if not port.expect(rb"BITalino[^\n]*\n", 1.5):
            raise HandshakeError("no BITalino answers; check that it is switched on and paired")
        port.send(bytes([_RATE_COMMANDS[self._rate_setting()]]), _PAUSE_S)
        port.send(bytes([sum(4 << channel for channel in self._enabled) + 1]))

    def _rate_setting(self) -> int:
        """--fs may be a measured rate, such as 1013."""
        for rate in (100, 1000):
            if math.isclose(self.options.fs or BITALINO.fs, rate, rel_tol=0.1):
                return rate
        raise InputError(f"a BITalino cannot sample at {self.options.fs:g} Hz; give --fs 1000 or 100")

    def parse(self, data: bytes) -> Frame | None:
        frame = first(_FRAME_SIZES[len(self._enabled) - 1], data)
        if frame is None or crc4(frame) != frame[-1] & 0x0F:
            return None
        word = int.from_bytes(frame.rjust(8, b"\0"), "little")
        row = [math.nan] * 6
        for channel, (lowest, width) in zip(self._enabled, _SLOTS, strict=False):
            row[channel] = (word >> lowest) % 2**width << (10 - width)
        return Frame(len(frame), (tuple(row),), word >> 60)

    def board(self, heard: Heard) -> Board:
        return BITALINO


class BitalinoEmulator(Emulator):
    decoder = Bitalino
    board = BITALINO
    baud = 115200
    _enabled: Sequence[int] = ()

    def hear(self, data: bytes) -> bytes:
        return b"".join(map(self._hear_byte, data))

    def _hear_byte(self, byte: int) -> bytes:
        rates = {command: rate for rate, command in _RATE_COMMANDS.items()}
        if self.streaming:
            self.streaming = byte not in (0x00, 0xFF)
        elif byte == ord(_VERSION_COMMAND):
            return b"BITalino_v5.2\n"
        elif byte in rates:
            self.board = replace(BITALINO, fs=rates[byte])
        elif byte & 3 == 1 and byte > 1:
            self._enabled = [channel for channel in range(6) if byte & (4 << channel)]
            self.begin_streaming()
        return b""

    def encode(self, counts: Sequence[int], number: int, *, lead_off: bool) -> bytes:
        word = number % 16 << 60
        for channel, (lowest, width) in zip(self._enabled, _SLOTS, strict=False):
            word |= counts[channel] >> (10 - width) << lowest
        frame = word.to_bytes(8, "little")[-_FRAME_SIZES[len(self._enabled) - 1] :]
        return frame[:-1] + bytes([frame[-1] | crc4(frame)])
