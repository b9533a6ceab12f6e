"""A span given by the clock, as in 22:00 to 06:00, as times on a recording's own timeline."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Self

from qtvlive.errors import InputError

_MOMENT = re.compile(r"(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d?):(\d\d)(?::(\d\d))?")
_DAY, _MINUTE = timedelta(days=1), timedelta(minutes=1)


@dataclass(frozen=True)
class WallClock:
    """Moments have no zone: they are what the clock on the wall showed."""

    moment_at: Callable[[float], datetime]
    time_at: Callable[[datetime], float]

    @classmethod
    def local(cls, utc_at: Callable[[float], float], time_at: Callable[[float], float]) -> Self:
        """This computer's time zone, with its changes to and from summer time."""
        return cls(lambda time_s: datetime.fromtimestamp(utc_at(time_s)), lambda moment: time_at(moment.timestamp()))

    @classmethod
    def starting(cls, start: datetime | None) -> Self | None:
        """A file that names no zone is read by its own clock."""
        if start is None:
            return None
        if start.tzinfo:
            return cls.local(lambda time_s: start.timestamp() + time_s, lambda utc: utc - start.timestamp())
        return cls(lambda time_s: start + timedelta(seconds=time_s), lambda moment: (moment - start).total_seconds())


def parse_moment(text: str) -> tuple[date | None, time]:
    try:
        if match := _MOMENT.fullmatch(text.strip()):
            day = date.fromisoformat(match[1]) if match[1] else None
            return day, time(int(match[2]), int(match[3]), int(match[4] or 0))
    except ValueError:
        pass
    raise InputError(f'"{text}" is not a time of day; give one as 22:00, or as "2027-01-15 22:00"')


def clock_span(
    since: str | None, until: str | None, clock: WallClock | None, start_s: float, end_s: float | None
) -> tuple[float, float | None]:
    """The part of `start_s` to `end_s` in the span. Without a date, it is the last such span that has any of it.

    If the input's end is unknown, it is the first.
    """
    if clock is None:
        raise InputError(
            "this input does not say when it began; use --start and --duration in place of --from and --to"
        )
    first, last = (text and parse_moment(text) for text in (since, until))
    began = clock.moment_at(start_s)
    ended = began + _DAY if end_s is None else clock.moment_at(end_s)
    for back in range(3):
        try:
            day = (began.date() + (back - 1) * _DAY) if end_s is None else ended.date() - back * _DAY
            opens, closes = _on(day, first or None, last or None)
            low = max(start_s, clock.time_at(opens)) if opens else start_s
            high = clock.time_at(closes.replace(fold=1)) if closes else end_s  # an hour that comes twice is all in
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
