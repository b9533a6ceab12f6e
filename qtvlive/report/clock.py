"""The time of day: by the wall clock of a live run, or by that of the file."""

from datetime import UTC, datetime, timedelta

from qtvlive.store.case import Case
from qtvlive.stream import UNKNOWN_DATE


def moment_of(case: Case, time_s: float) -> datetime | None:
    """None if neither clock is known."""
    try:
        if case.utc_at:
            return datetime.fromtimestamp(case.utc_at(time_s), UTC).astimezone()
        moment = case.start_time and case.start_time + timedelta(seconds=time_s)
        return moment.astimezone() if moment and moment.tzinfo else moment
    except (OSError, OverflowError, ValueError):  # a gap has led past the year 9999
        return None


def wall_text(case: Case, time_s: float, form: str = "{day} %H:%M:%S %Z") -> str:
    if (moment := moment_of(case, time_s)) is None:
        return ""
    is_undated = case.start_time and case.start_time.date() == UNKNOWN_DATE
    day = f"day {moment.toordinal()}," if is_undated else moment.date().isoformat()
    return moment.strftime(form.format(day=day)).strip()
