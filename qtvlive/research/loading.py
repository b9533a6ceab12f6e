"""From a name to a timeline: an ECG goes through the engine, and a table of beats through its windows.

An analysis is read back. Corrections that were made in review are applied, and the notes say so.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from qtvlive.analysis.rhythms import holes
from qtvlive.config import Config
from qtvlive.engine.models.contract import Models
from qtvlive.errors import InputError
from qtvlive.events import Alarm, Window
from qtvlive.report.coverage import ending
from qtvlive.research.beat_table import BeatTable, is_beat_table, read_beat_table
from qtvlive.research.engine_run import EngineRun
from qtvlive.research.jobs import is_analysis, recorded_corrections
from qtvlive.series import analyze_beats
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.resolve import open_source
from qtvlive.store.case import analysed_case
from qtvlive.store.corrected_timeline import with_corrections
from qtvlive.store.correcting import ignored_notes
from qtvlive.store.corrections import CorrectionFile
from qtvlive.store.timeline import Timeline, between
from qtvlive.stream import SourceInfo

Progress = Callable[[float], None]


def _unwatched(share: float) -> None:
    """For callers that show no progress."""


@dataclass(frozen=True)
class Loader:
    """`config_for` gives an open source its own settings. Without it, and for tables, `config` holds."""

    options: SourceOptions = field(default_factory=SourceOptions)
    config: Config = field(default_factory=Config)
    config_for: Callable[[SourceInfo], Config] | None = None
    corrected: bool = True

    def timeline(self, text: str, progress: Progress = _unwatched) -> Timeline:
        if text != "demo" and is_analysis(folder := Path(text).expanduser()):
            return self._stored(folder)
        return self._reviewed(self._measured(text, progress), recorded_corrections(text))

    def _reviewed(self, timeline: Timeline, file: CorrectionFile | None) -> Timeline:
        if file is None:
            return timeline
        if self.corrected:
            return with_corrections(timeline, file)
        return replace(timeline, notes=[*timeline.notes, *ignored_notes(file)])

    def _stored(self, folder: Path) -> Timeline:
        """Its beats cannot be measured again, but they can be counted in another way, and over a part."""
        case, options = analysed_case(folder), self.options
        info = SourceInfo(str(folder), "replay", case.fs or 0, tuple(case.lead_names), settings=case.config.to_dict())
        config = self.config_for(info) if self.config_for else case.config
        timeline = _withheld(case.timeline, case.no_variability)
        measured_alike = (config.qt.method, config.qt.lead) == (case.config.qt.method, case.config.qt.lead)
        if options.leads or options.fs or options.unit or not measured_alike:
            raise InputError(f"{folder} is already measured; for other leads or another QT method, analyze it again")
        if (config.window, config.qt) != (case.config.window, case.config.qt):
            windows = [event for event in analyze_beats(timeline.beats, config) if isinstance(event, Window)]
            timeline = replace(timeline, config=config, windows=windows)
        if config != case.config:
            note = "these settings do not reach the alarms and warnings of a finished analysis; analyze its input again"
            timeline = replace(timeline, notes=[*timeline.notes, note])
        timeline = self._reviewed(timeline, CorrectionFile(folder, case.identity))
        span = max(options.start_s, case.start_s), options.start_s + (options.duration_s or math.inf)
        if span[0] > case.end_s:
            raise InputError(f"--start is past the end of {folder}; give an earlier time")
        return replace(
            timeline,
            start_s=span[0],
            end_s=min(span[1], case.end_s),
            beats=between(timeline.beats, *span),
            gaps=holes(timeline.beats) if case.gaps is None else case.gaps,
            windows=between(timeline.windows, *span),
            alarms=_alarms_during(timeline.alarms, *span),
            judged_false=_alarms_during(timeline.judged_false, *span),
        )

    def _measured(self, text: str, progress: Progress) -> Timeline:
        if is_beat_table(text):
            return table_timeline(read_beat_table(text, self.options), self.config)
        with open_source(text, self.options) as source:
            if source.info.kind == "live":
                raise InputError(f"{text} is live and has no end; record it with `qtvlive monitor` first")
            return ecg_timeline(source, self.config_for(source.info) if self.config_for else self.config, progress)


def _alarms_during(alarms: Sequence[Alarm], start_s: float, end_s: float) -> list[Alarm]:
    """One that is already on counts from the start, as it would in a run that began there."""
    during = (alarm for alarm in alarms if alarm.raised_s < end_s and ending(alarm) >= start_s)
    return [alarm._replace(raised_s=max(alarm.raised_s, start_s)) for alarm in during]


def table_timeline(table: BeatTable, config: Config) -> Timeline:
    return Timeline.of(analyze_beats(table.beats, config), *table.span, config, table.notes, holes(table.beats))


def ecg_timeline(
    source: Source, config: Config, progress: Progress = _unwatched, models: Models | None = None
) -> Timeline:
    info, run = source.info, EngineRun(source, config, models)
    events = list(run.events(progress))
    notes = list(dict.fromkeys([f"leads: {', '.join(info.lead_names)}", *run.notes]))
    timeline = Timeline.of(events, info.start_sample / info.fs, run.now_s, config, notes, run.gaps)
    return _withheld(timeline, info.no_variability)


def _withheld(timeline: Timeline, no_variability: str | None) -> Timeline:
    """What the monitor withholds must not come back through a recount."""
    if not no_variability:
        return timeline
    beats = [beat._replace(usable=False, reason=no_variability) for beat in timeline.beats]
    notes = list(dict.fromkeys([*timeline.notes, no_variability]))
    return replace(timeline, beats=beats, notes=notes, no_variability=no_variability)
