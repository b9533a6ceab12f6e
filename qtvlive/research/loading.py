"""From a name to a case: an ECG goes through the engine, beats through its windows, and a folder is opened."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from qtvlive.config import Config
from qtvlive.engine.models.contract import Models
from qtvlive.errors import InputError
from qtvlive.events import Beat, Event, Window
from qtvlive.options import Options
from qtvlive.research.beat_table import BeatTable, is_beat_table, read_beat_table
from qtvlive.research.engine_run import EngineRun, Progress
from qtvlive.series import analyze_beats
from qtvlive.sources.base import Source
from qtvlive.sources.resolve import open_source
from qtvlive.store import layout
from qtvlive.store.absences import Absence
from qtvlive.store.case import Case
from qtvlive.store.corrected import EVER
from qtvlive.store.frames import events_of
from qtvlive.store.opening import open_case
from qtvlive.stream import SourceInfo


def _unwatched(share: float) -> None:
    """For callers that show no progress."""


def case_of(text: str, options: Options, progress: Progress = _unwatched, *, corrected: bool = True) -> Case:
    """What was stored is read as it was reported, unless the options ask for something else."""
    folder, asked = Path(text).expanduser(), options.source()
    if text == "demo" or not (layout.is_analysis(folder) or layout.recordings_at(folder)):
        return _measured(text, options, progress)
    case = open_case(folder, corrected=corrected)
    stored, segment = case.config, case.segment_at(case.start_s)
    info = SourceInfo(text, "replay", segment.fs or 0, tuple(segment.lead_names), settings=stored.to_dict())
    config, reads_otherwise = options.config_for(info), asked.leads or asked.fs or asked.unit
    if not layout.is_analysis(folder) and (reads_otherwise or config != stored):
        kept = {name: getattr(case, name) for name in ("segments", "doses", "saved", "is_corrected", "damage")}
        return replace(_measured(text, options, progress), **kept)
    if reads_otherwise or (config.qt.method, config.qt.lead) != (stored.qt.method, stored.qt.lead):
        raise InputError(f"{folder} is already measured; for other leads or another QT method, analyze it again")
    is_recounted = (config.window, config.qt) != (stored.window, stored.qt)
    if is_recounted or case.no_variability:
        beats = list(_withheld(events_of(Beat, case.reported.beats(EVER)), case.no_variability))
        counted = analyze_beats(beats, config) if is_recounted else events_of(Window, case.reported.windows(EVER))  # type: ignore[arg-type]
        held = Case.of([*beats, *(x for x in counted if isinstance(x, Window)), *case.all_alarms], *case.span, config)
        absent = [each for each in case.absences if each.cause != "excluded"]
        case = replace(case, reported=held.reported, configs=held.configs, unrecorded=absent, damage=case.problems)
    note = "these settings do not reach the alarms and warnings of a finished analysis; analyze its input again"
    remarks = [*case.remarks, *filter(None, [case.no_variability, note * (config != stored)])]
    return replace(case, remarks=remarks).part(
        asked.start_s or case.start_s, asked.start_s + (asked.duration_s or math.inf)
    )


def _measured(text: str, options: Options, progress: Progress) -> Case:
    if is_beat_table(text):
        return table_case(read_beat_table(text, options.source()), options.settings().config())
    with open_source(text, options.source()) as source:
        if source.info.kind == "live":
            raise InputError(f"{text} is live and has no end; record it with `qtvlive monitor` first")
        return ecg_case(source, options.config_for(source.info), progress)


def table_case(table: BeatTable, config: Config) -> Case:
    return Case.of(analyze_beats(table.beats, config), *table.span, config, remarks=table.notes, unrecorded=None)


def ecg_case(source: Source, config: Config, progress: Progress = _unwatched, models: Models | None = None) -> Case:
    info, run = source.info, EngineRun(source, config, models)
    events = list(_withheld(run.events(progress), info.no_variability))
    return Case.of(
        events,
        info.start_sample / info.fs,
        run.now_s,
        config,
        remarks=[f"leads: {', '.join(info.lead_names)}", *run.notes, *filter(None, [info.no_variability])],
        unrecorded=[Absence(*gap, "not_monitored") for gap in run.gaps],
        no_variability=info.no_variability,
    )


def _withheld(events: Iterable[Event], no_variability: str | None) -> Iterable[Event]:
    """What the monitor withholds must not come back through a recount."""
    return (
        x._replace(usable=False, reason=no_variability) if no_variability and isinstance(x, Beat) else x for x in events
    )
