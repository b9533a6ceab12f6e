"""HL7 v2 messages that come in: found in a stream, cut into fields, and acknowledged."""

import re
from codecs import BOM_UTF8
from datetime import UTC, datetime
from typing import NamedTuple

LONGEST_MESSAGE = 1 << 20
START, END = b"\x0b", b"\x1c\r"
_BETWEEN = re.compile(rb"[\x0b\x1c]|[\r\n](?=MSH\W)")  # a file of messages may have no MLLP bytes
_CHARACTER_SETS = {"8859/1": "latin-1", "8859/15": "iso8859-15", "GB 18030-2000": "gb18030"}
_TIME = re.compile(r"(\d{14})\.?(\d*)([+-]\d{4})?")


def in_envelope(message: bytes) -> bytes:
    return START + message + END


def enveloped(*segments: str) -> bytes:
    return in_envelope("".join(f"{segment}\r" for segment in segments).encode())


class Splitter:
    """A message that is too long is dropped whole."""

    def __init__(self) -> None:
        self._unread = bytearray()
        self.has_overflowed = False

    def feed(self, data: bytes) -> list[bytes]:
        seen = max(0, len(self._unread) - 4)  # and not searched again
        self._unread += data
        parts = _BETWEEN.split(bytes(self._unread[seen:]))
        if len(parts) > 1:
            parts[0], self._unread = bytes(self._unread[:seen]) + parts[0], bytearray(parts[-1])
        if len(self._unread) > LONGEST_MESSAGE:
            self._unread, self.has_overflowed = bytearray(), True
        whole = (part.removeprefix(BOM_UTF8) for part in parts[:-1] if len(part) <= LONGEST_MESSAGE)
        return [part for part in whole if part.startswith(b"MSH")]


class Hl7Message(NamedTuple):
    """Its segments' fields have HL7's own numbers, and the usual separators."""

    segments: list[list[str]]

    @classmethod
    def of(cls, data: bytes) -> "Hl7Message":
        header = re.split(rb"[\r\n]", data[:1000])[0].split(data[3:4] or b"|")
        named = header[17].decode("latin-1") if len(header) > 17 else ""
        text = data.decode(_CHARACTER_SETS.get(named, "utf-8"), "replace")
        if text[3:5] != "|^" and len(set(text[3:5])) == 2:
            text = text.translate({ord(own): usual for own, usual in zip(text[3:5], "|^", strict=True)})
        return cls([line.split("|") for line in re.split("[\r\n]+", f"MSH|{text[3:]}")])

    def by_patient(self) -> list["Hl7Message"]:
        """One message may hold the results of several."""
        header, *rest = self.segments
        parts = [[header]]
        for segment in rest:
            later = {"PID": ("PID", "PV1"), "PV1": ("PV1",)}.get(segment[0], ())
            if later and any(each[0] in later for each in parts[-1]):
                parts.append([header])
            parts[-1].append(segment)
        return list(map(Hl7Message, parts))

    def field(self, segment: str, number: int) -> str:
        """Of the first such segment."""
        return next((field(each, number) for each in self.segments if each[0] == segment), "")

    @property
    def place(self) -> str:
        """Unit, room and bed."""
        return "^".join(self.field("PV1", 3).split("^")[:3])

    @property
    def bed_names(self) -> tuple[str, ...]:
        """The whole place, and the bed alone. Mindray puts the unit and the bed in parts of the third."""
        own = component(self.place, 3) or self.place.strip("^")
        return (self.place, own, *own.split("&")[1:2])

    def acknowledgement(self, code: str, utc: float) -> bytes:
        sender, facility, kind, number, mode, version = (self.field("MSH", n)[:100] for n in (3, 4, 9, 10, 11, 12))
        header = f"MSH|^~\\&|qtvlive||{sender}|{facility}|{time_text(utc)}||ACK^{component(kind, 2)}^ACK|A{number}"
        return enveloped(f"{header}|{mode or 'P'}|{version or '2.6'}", f"MSA|{code}|{number}")


def field(segment: list[str], number: int) -> str:
    return segment[number] if number < len(segment) else ""


def component(text: str, number: int) -> str:
    return field(["", *text.split("^", number)], number)


def time_text(utc: float) -> str:
    return f"{datetime.fromtimestamp(utc, UTC):%Y%m%d%H%M%S.%f}"[:-2] + "+0000"


def seconds_of(text: str) -> float | None:
    """One without a zone counts as UTC, as only differences matter."""
    try:
        if match := _TIME.match(text):
            whole = datetime.strptime(match[1] + (match[3] or "+0000"), "%Y%m%d%H%M%S%z").timestamp()
            return whole + float(f"0.{match[2]}")
    except ValueError:
        pass
    return None
