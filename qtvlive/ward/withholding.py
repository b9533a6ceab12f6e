"""Turns a source's technical notices into what its monitor must leave out."""

from qtvlive.stream import Action, Notice, SourceInfo

REASONS = {
    "signal_frozen": "the signal is frozen",
    "narrow_filter": "the monitor's ECG filter is too narrow",
    "rate_mismatch": "the sampling rate is wrong",
    "samples_lost": "the link loses samples",
}


class Withholding:
    """It holds whether or not the alarm is turned off, and outlives the monitor."""

    def __init__(self, info: SourceInfo) -> None:
        self._always = {"variability": info.no_variability}  # each monitor starts with this
        self._kinds: dict[str, tuple[str, ...]] = {}

    def after(self, notice: Notice) -> list[Action]:
        """The changes that it brings."""
        before = self._reasons()
        if notice.kind in REASONS:
            spoiled = ("timing",) if notice.kind == "rate_mismatch" else notice.spoils
            self._kinds[notice.kind] = spoiled if notice.active else ()
        now = self._reasons()
        return [_action(what, now.get(what)) for what in before | now if before.get(what) != now.get(what)]

    def for_new_monitor(self) -> list[Action]:
        return [_action(what, reason) for what, reason in self._reasons().items()]

    def _reasons(self) -> dict[str, str]:
        spoiled = ((what, kind) for kind, whats in self._kinds.items() for what in whats)
        return {what: REASONS[kind] for what, kind in spoiled if not self._always.get(what)}


def _action(what: str, reason: str | None) -> Action:
    return Action("withhold", {"what": what, "reason": reason})
