"""What the timing of a live source's arrivals says about it."""

from qtvlive.stream import Notice

NO_DATA_S = 2.0
_FIRST_LOOK_S, _LATE_BURST_S = 0.5, 1.5
LAGGING_S, CAUGHT_UP_S = 2.0, 0.5


class ArrivalTiming:
    """Silence is timed between arrivals and lag from arrival to analysis, so neither passes for the other."""

    def __init__(self, now: float, burst_s: float = 0.0) -> None:
        self._samples_at = self._seen_at = now
        self._patience_s = max(NO_DATA_S, burst_s + _LATE_BURST_S)
        self._said: str | None = None  # the source's own account of a silence
        self._lag_s, self._has_looked = 0.0, False

    def seen(self, arrived: float, now: float) -> None:
        """Everything that had arrived by `arrived` has been analysed."""
        if not self._has_looked:  # a large ward takes seconds to start, which is no silence of the source
            self._has_looked, self._samples_at = True, max(self._samples_at, arrived - _FIRST_LOOK_S)
        self._seen_at = max(self._seen_at, arrived)
        lag_s = now - arrived
        self._lag_s = lag_s if lag_s > (CAUGHT_UP_S if self._lag_s else LAGGING_S) else 0.0

    def samples_came(self, arrived: float) -> None:
        self._samples_at, self._said = arrived, None

    def source_says(self, notice: Notice) -> None:
        self._said = (notice.detail or "the link is down") if notice.active else None

    @property
    def silent_s(self) -> float:
        return max(0.0, self._seen_at - self._samples_at)

    @property
    def no_data(self) -> str | None:
        return self._said or ("no samples are arriving" if self.silent_s >= self._patience_s else None)

    @property
    def lagging(self) -> str | None:
        return f"the analysis is {self._lag_s:.0f} s behind the patient" if self._lag_s else None
