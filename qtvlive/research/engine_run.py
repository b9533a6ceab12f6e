"""One source through the engine at full speed, with a record of what the events do not tell."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from qtvlive.config import Config
from qtvlive.events import Event
from qtvlive.sources.base import Source
from qtvlive.sources.feed import feed, new_monitor
from qtvlive.spans import Span
from qtvlive.stream import Action, Gap, Notice, Theirs

if TYPE_CHECKING:
    from qtvlive.engine.models.contract import Models

Progress = Callable[[float], None]

_MOST_NOTES = 100


class EngineRun:
    """`notes`, `gaps`, `doses`, `lead_changes` and `now_s` are complete once `events` has ended."""

    def __init__(self, source: Source, config: Config, models: "Models | None" = None) -> None:
        self._source, self._monitor = source, new_monitor(source.info, config, models)
        self.notes = list(source.info.notes)
        self.gaps: list[Span] = []
        self.doses: list[dict[str, Any]] = []
        self.lead_changes: list[dict[str, Any]] = []

    @property
    def now_s(self) -> float:
        return self._monitor.sample / self._monitor.fs

    def events(self, progress: Progress, theirs: Callable[[Theirs, float], None] | None = None) -> Iterator[Event]:
        monitor, notes = self._monitor, self.notes
        for item in self._source.items():
            noted, before_s = len(notes), self.now_s
            yield from feed(monitor, item, self._source.info.waves, notes.append)
            if isinstance(item, Gap):
                self.gaps.append((before_s, self.now_s))
            elif isinstance(item, Action) and item.name == "mark_dose" and len(notes) == noted:  # so it was not refused
                self.doses.append({"time_s": self.now_s, "text": item.arguments.get("text", "")})
            elif isinstance(item, Action) and item.name == "change_lead":
                self.lead_changes.append({"time_s": self.now_s, "leads": monitor.lead_names})
            elif isinstance(item, Theirs) and theirs:
                theirs(item, self.now_s)
            elif isinstance(item, Notice) and item.active and len(notes) < _MOST_NOTES:
                notes.append(item.detail or item.kind)
            progress(self._source.share_done(monitor.sample))
        notes += filter(None, [monitor.status().scale_note])
        yield from monitor.finish()
