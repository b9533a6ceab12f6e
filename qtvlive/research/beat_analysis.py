"""A table of beats through the windows and warnings, into the same folder of results as an ECG."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

from qtvlive.config import Config
from qtvlive.research.beat_table import read_beat_table
from qtvlive.research.jobs import alarm_counts_text, replacing, write_summary
from qtvlive.series import analyze_beats
from qtvlive.sources.base import SourceOptions
from qtvlive.store.tables import Tables
from qtvlive.text import clock_text


@dataclass(frozen=True)
class BeatsJob:
    """One table, and the folder for its results."""

    source: str
    folder: Path
    options: SourceOptions
    config: Config

    def run(self, progress: Callable[[float], None]) -> list[str]:
        """Write the results. Returns lines for the user."""
        table = read_beat_table(self.source, self.options)
        (start_s, end_s), notes = table.span, list(table.notes)
        if any(beat.qt_ms for beat in table.beats) and all(beat.qt_noise_ms is None for beat in table.beats):
            notes.append("no qt_noise_ms column, so the warnings cannot tell QT variability from noise")
        with replacing(self.folder) as draft:
            with Tables(draft) as tables:
                tables.write(analyze_beats(table.beats, self.config))
            counts = tables.counts()
            facts = {"source_options": asdict(self.options), "kind": "beats", "settings": self.config.to_dict()}
            span = {"start_s": start_s, "end_s": end_s, "notes": notes}
            write_summary(draft, self.source, [Path(self.source).expanduser()], facts | span | counts)
        alarms = alarm_counts_text(counts["alarms"])
        return [
            f"{self.source} -> {self.folder}: {clock_text(end_s - start_s)}, {counts['beats']} beats, "
            f"{counts['beats_usable']} usable, alarms: {alarms}",
            *notes,
        ]
