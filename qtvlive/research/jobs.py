"""One input through the engine at full speed, into a folder of tables and a summary."""

import os
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qtvlive.analysis.episodes import COLUMNS
from qtvlive.analysis.holter import Holter
from qtvlive.errors import InputError
from qtvlive.options import Options
from qtvlive.research.beat_table import is_beat_table, read_beat_table
from qtvlive.research.cohort import SPAN_S, CohortRow
from qtvlive.research.engine_run import EngineRun, Progress
from qtvlive.research.records_table import RECORDS, Row, listed_row
from qtvlive.series import analyze_beats
from qtvlive.sources.base import Source
from qtvlive.sources.formats.array import Array
from qtvlive.sources.resolve import absolute_name, open_source
from qtvlive.sources.stored import FileSource
from qtvlive.spans import merged
from qtvlive.store.analysed import gather_corrections, read_summary, replacing, timeline_facts, write_summary
from qtvlive.store.case import Case
from qtvlive.store.layout import is_stay
from qtvlive.store.opening import open_case
from qtvlive.store.source import RecordingSource
from qtvlive.store.tables import Tables, csv_text
from qtvlive.store.theirs import TABLE, TheirTable
from qtvlive.stream import SourceInfo
from qtvlive.text import clock_text, file_name


@dataclass(frozen=True)
class Job:
    """One input, and the folder for its results. It gives lines for the user, and a row of records.csv an entry."""

    source: str
    folder: Path
    options: Options
    entries: Sequence[CohortRow | None] = (None,)
    length_s: float = SPAN_S  # of a listed span with one edge
    is_of_beats: bool = False  # whatever its header says
    is_done: bool = False  # the source is that folder
    array: Array | None = None

    def run(self, progress: Progress) -> tuple[list[str], list[Row]]:
        kept = f"{self.source} is already analysed, so its results are used as they are, whatever the options"
        holter, lines = (Holter(open_case(self.folder)), [kept]) if self.is_done else self.analyze(progress)
        return [*lines, *holter.case.notes], [listed_row(holter, each, self.length_s) for each in self.entries]

    def analyze(self, progress: Progress) -> tuple[Holter, list[str]]:
        with replacing(self.folder) as draft:
            if self.is_of_beats or (self.array is None and is_beat_table(self.source)):
                summary, recorded = self._from_beats(draft), None
            else:
                summary, recorded = self._from_ecg(draft, progress)
        if "theirs" not in summary:
            (self.folder / TABLE).unlink(missing_ok=True)  # of an earlier analysis
        gather_corrections(self.folder, recorded)
        holter = Holter(case := open_case(self.folder))
        measured = Holter(open_case(self.folder, corrected=False)) if case.corrections else holter
        with replacing(self.folder) as draft:
            episodes = measured.episodes.during().to_dict("records")
            (draft / "episodes.csv").write_bytes(csv_text(COLUMNS, episodes).encode())
        signal = f" of {', '.join(summary['leads'])} at {summary['fs']:g} Hz" if "fs" in summary else ""
        usable = "" if signal else f", {summary['beats_usable']} usable"
        alarms = ", ".join(f"{count} {kind}" for kind, count in summary["alarms"].items()) or "none"
        found = f"{clock_text(case.end_s - case.start_s)}{signal}, {summary['beats']} beats{usable}, alarms: {alarms}"
        kept = f"{len(case.corrections)} correction(s) are kept: report, export and compare apply them to these tables"
        return holter, [f"{self.source} -> {self.folder}: {found}", *[kept] * bool(case.corrections)]

    def open(self) -> Source:
        if self.array:
            return FileSource(self.array.file(self.options.unit), self.options.source(), self.source)
        return open_source(self.source, self.options.source())

    def _from_ecg(self, draft: Path, progress: Progress) -> tuple[dict[str, Any], Case | None]:
        with self.open() as source:
            if (info := source.info).kind == "live":
                raise InputError(f"{self.source} is live and has no end; watch it with `qtvlive monitor`")
            run = EngineRun(source, config := self.options.config_for(info))
            theirs = TheirTable(draft)
            with Tables(draft) as tables:
                tables.write(run.events(progress, theirs.add))
            theirs.flush()
        summary = {
            "source_options": asdict(asked := self.options.source()),
            "kind": info.kind,
            "fs": info.fs,
            "leads": info.lead_names,
            "calibrated": info.calibrated,
            "no_variability": info.no_variability,
            "start_s": (start_s := info.start_sample / info.fs),
            "start_time": info.start_time and info.start_time.isoformat(),
            "settings": config.to_dict(),
            "end_s": run.now_s,
            "notes": run.notes,
            "doses": run.doses,
            **tables.counts(),
            "gaps": merged(run.gaps),
        }
        summary |= {name: own for name, own in (("lead_changes", run.lead_changes), ("theirs", theirs.rows)) if own}
        if recorded := source.case if isinstance(source, RecordingSource) else None:
            first_s = start_s if asked.start_s or asked.since else recorded.start_s
            summary |= timeline_facts(
                recorded.part(first_s, run.now_s if asked.duration_s or asked.until else recorded.end_s)
            )
        write_summary(draft, self.source, info.files, summary)
        return summary, recorded

    def _from_beats(self, draft: Path) -> dict[str, Any]:
        if self.options.since or self.options.until:
            raise InputError("a table of beats has no clock; use --start and --duration in place of --from and --to")
        table, config = read_beat_table(self.source, self.options.source()), self.options.settings().config()
        notes = list(table.notes)
        if any(beat.qt_ms for beat in table.beats) and all(beat.qt_noise_ms is None for beat in table.beats):
            notes.append("no qt_noise_ms column, so the warnings cannot tell QT variability from noise")
        with Tables(draft) as tables:
            tables.write(analyze_beats(table.beats, config))
        summary = {
            "source_options": asdict(self.options.source()),
            "kind": "beats",
            "settings": config.to_dict(),
            "start_s": table.span[0],
            "end_s": table.span[1],
            "notes": notes,
            **tables.counts(),
        }
        write_summary(draft, self.source, [Path(self.source).expanduser()], summary)
        return summary


def is_as_asked(folder: Path, options: Options) -> bool:
    """Whether the analysis there is of its input as that now is, and agrees with each option that is given."""
    case, summary, unasked = open_case(folder), read_summary(folder), Options().source()
    asked = {name: value for name, value in asdict(options.source()).items() if value != getattr(unasked, name)}
    info = SourceInfo("", "replay", 0, tuple(summary.get("leads", ())), settings=case.config.to_dict())
    reads_alike = all(
        summary["source_options"].get(name) == (list(x) if name == "leads" else x) for name, x in asked.items()
    )
    return reads_alike and options.config_for(info) == case.config and not (summary.get("fs") and case.why_no_ecg())


def result_folders(sources: Iterable[str], out: Path) -> dict[str, Path]:
    """Make `out`, and name a folder in it for each input: its stem, numbered if another input has that already."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"cannot write to {out} ({error.strerror}); give another --out") from None
    folders: dict[str, Path] = {}
    seen: set[str] = set()
    taken = {RECORDS}
    for source in sources:
        if (whole := absolute_name(source)) in seen:
            continue
        seen.add(whole)
        stem = file_name(
            "stdin" if source == "-" else Path(whole).name if os.path.isdir(whole) else Path(whole).stem.strip("<>")
        )
        stem = f"{Path(whole).parent.name}_{stem}" if is_stay(Path(whole)) else stem  # each is called "stay"
        name, number = stem, 1
        while name.casefold() in taken or _holds_something_else(out / name, whole):
            number += 1
            name = f"{stem}-{number}"
        taken.add(name.casefold())
        folders[source] = out / name
    return folders


def _holds_something_else(folder: Path, source: str) -> bool:
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return False
    try:
        return bool(read_summary(folder)["input"]["source"] != source)
    except (OSError, ValueError, LookupError, TypeError):
        return True
