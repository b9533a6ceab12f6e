"""The time of day on a timeline of samples, and a span given by it, as in 22:00 to 06:00."""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cached_property
from itertools import accumulate
from operator import itemgetter
from typing import Self

from qtvlive.errors import InputError
from qtvlive.stream import UNKNOWN_DATE

_MOMENT = re.compile(r"(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d?):(\d\d)(?::(\d\d))?")
_DAY, _MINUTE = timedelta(days=1), timedelta(minutes=1)
_EPOCH = datetime(1970, 1, 1)
_SLIP_S, _SETTLING_S, _LONGEST_WAIT_S = 0.05, 65.0, 60.0


@dataclass(frozen=True)
class Clock:
    """`readings` are times of the timeline, in order, and what the clock said at each, in seconds since 1970.

    There are many, as a sampling rate is never quite the nominal one. A file that names no zone is read by its own
    clock, and any other in this computer's zone.
    """

    readings: Sequence[tuple[float, float]]
    has_zone: bool = True

    @classmethod
    def starting(cls, start: datetime | None) -> Self | None:
        if start is None:
            return None
        return cls([(0.0, start.replace(tzinfo=start.tzinfo or UTC).timestamp())], bool(start.tzinfo))

    def thinned(self) -> Self:
        """With only the readings at which it has slipped against the timeline.

        Samples that waited in a device come late, so a reading soon after a connection gives way to an earlier one.
        """
        kept = list(self.readings[:1])
        for time_s, utc in self.readings:
            slip_s = utc - time_s - kept[-1][1] + kept[-1][0]
            if time_s - kept[-1][0] < _SETTLING_S and -_LONGEST_WAIT_S < slip_s < 0:
                kept[-1] = kept[-1][0], kept[-1][1] + slip_s
            elif abs(slip_s) > _SLIP_S:
                kept.append((time_s, utc))
        return type(self)(kept, self.has_zone)

    def utc_at(self, time_s: float) -> float:
        at_s, utc = self.readings[max(0, bisect_right(self.readings, time_s, key=itemgetter(0)) - 1)]
        return utc + (time_s - at_s)

    def time_at(self, utc: float) -> float:
        """What falls where the clock leapt is placed at the leap."""
        place = max(0, bisect_right(self._highest, utc) - 1)
        (at_s, then), following = self.readings[place], self.readings[place + 1 : place + 2]
        return min(at_s + (utc - then), following[0][0] if following else math.inf)

    def moment_at(self, time_s: float) -> datetime:
        moment = _EPOCH + timedelta(seconds=self.utc_at(time_s))
        return moment.replace(tzinfo=UTC).astimezone() if self.has_zone else moment

    def time_of(self, moment: datetime) -> float:
        """Of a moment with no zone, as the clock on the wall showed it."""
        return self.time_at(moment.timestamp() if self.has_zone else (moment - _EPOCH).total_seconds())

    @property
    def is_dated(self) -> bool:
        return self.has_zone or self.moment_at(0).date() != UNKNOWN_DATE

    def text(self, time_s: float, form: str = "{day} %H:%M:%S %Z") -> str:
        """Empty where a gap has led past the year 9999."""
        try:
            moment = self.moment_at(time_s)
        except (OSError, OverflowError, ValueError):
            return ""
        day = moment.date().isoformat() if self.is_dated else f"day {moment.toordinal()},"
        return moment.strftime(form.format(day=day)).strip()

    @cached_property
    def _highest(self) -> list[float]:
        """A clock may have been set back."""
        return list(accumulate((utc for _, utc in self.readings), max))


def parse_moment(text: str) -> tuple[date | None, time]:
    try:
        if match := _MOMENT.fullmatch(text.strip()):
            day = date.fromisoformat(match[1]) if match[1] else None
            return day, time(int(match[2]), int(match[3]), int(match[4] or 0))
    except ValueError:
        pass
    raise InputError(f'"{text}" is not a time of day; give one as 22:00, or as "2027-01-15 22:00"')


def clock_span(
    since: str | None, until: str | None, clock: Clock | None, start_s: float, end_s: float | None
) -> tuple[float, float | None]:
    """The part of `start_s` to `end_s` in the span. Without a date, it is the last such span that has any of it.

    If the input's end is unknown, it is the first.
    """
    if clock is None:
        raise InputError(
            "this input does not say when it began; use --start and --duration in place of --from and --to"
        )
    first, last = (text and parse_moment(text) for text in (since, until))
    began = clock.moment_at(start_s).replace(tzinfo=None)
    ended = began + _DAY if end_s is None else clock.moment_at(end_s).replace(tzinfo=None)
    for back in range(3):
        try:
            day = (began.date() + (back - 1) * _DAY) if end_s is None else ended.date() - back * _DAY
            opens, closes = _on(day, first or None, last or None)
            low = max(start_s, clock.time_of(opens)) if opens else start_s
            high = clock.time_of(closes.replace(fold=1)) if closes else end_s  # an hour that comes twice is all in
        except (OverflowError, ValueError):  # a file with no date starts on the calendar's first day
            continue
        if end_s is None and first and not (first[0] or last) and opens and opens + _MINUTE <= began:
            continue  # every earlier day would give the whole input
        high = high if end_s is None or high is None else min(high, end_s)
        if high is None or low < high:
            return low, high
    covered = f"{began:%Y-%m-%d %H:%M}" + ("" if end_s is None else f" to {ended:%Y-%m-%d %H:%M}")
    raise InputError(f"nothing lies between --from and --to; the input runs from {covered}")


def _on(
    day: date, first: tuple[date | None, time] | None, last: tuple[date | None, time] | None
) -> tuple[datetime | None, datetime | None]:
    """An end that is earlier in the day than the beginning is on the next day."""
    overnight = _DAY * bool(first and last and last[1] <= first[1])
    day = (first and first[0]) or (last and last[0] and last[0] - overnight) or day
    return (
        datetime.combine(day, first[1]) if first else None,
        datetime.combine(last[0] or day + overnight, last[1]) if last else None,
    )
