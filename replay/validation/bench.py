"""Finds the listed records, runs each through the engine once, and says which were used."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatch
from functools import cache, partial
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import pandas as pd
from matplotlib.figure import Figure

from qtvlive.alarms.kinds import KINDS
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.events import Alarm
from qtvlive.research.batch import run_jobs
from qtvlive.research.cohort import CohortRow, read_cohort
from qtvlive.research.evaluate import RecordScore, score_record
from qtvlive.research.loading import Progress, ecg_case, table_case
from qtvlive.research.marked_beats import read_marked_beats
from qtvlive.research.records import ListedRecord, find_records
from qtvlive.research.references import References, read_references
from qtvlive.sources.base import SourceOptions
from qtvlive.sources.resolve import open_source
from qtvlive.spans import Span
from qtvlive.store.absences import Absence
from qtvlive.store.case import Case
from qtvlive.store.event_files import StoredEvents
from replay.training.patients import models_without

T = TypeVar("T")
COHORTS = Path(__file__).resolve().parents[1] / "cohorts"
HEALTHY = ("qtdb/sel16???", "qtdb/sel17453")
SINUS = (*HEALTHY, "qtdb/sele*")
# Optional alarms change nothing else, so with them on, one run of a record serves every section.
ALL_ALARMS = Config().changed({"limits": {"on": [name for name, kind in KINDS.items() if kind.optional]}})
_MOST_NAMES = 12


class Run(NamedTuple):
    case: Case
    references: References


class _Tables(NamedTuple):
    """A run on its way from a worker, as a case cannot be pickled."""

    span: Span
    beats: pd.DataFrame
    windows: pd.DataFrame
    leads: pd.DataFrame
    alarms: list[Alarm]
    unrecorded: Sequence[Absence] | None
    no_variability: str | None
    references: References

    def run(self, config: Config) -> Run:
        case = Case.of([], *self.span, config, unrecorded=self.unrecorded, no_variability=self.no_variability)
        return Run(
            replace(case, reported=StoredEvents.held(self.beats, self.windows, self.leads, self.alarms)),
            self.references,
        )


class Selection(NamedTuple):
    """The listed records that are there, and the rows of those that are not."""

    records: list[ListedRecord]
    missing: list[CohortRow]

    def caption(self) -> str:
        names = [record.name for record in self.records]
        used = len({entry.record for entry in cohort("development")}.intersection(names))
        share = "all" if used == len(names) else f"{used} of them"
        absent = list(dict.fromkeys(entry.record for entry in self.missing))
        rest = f" Listed but not at hand: {_listing(absent)}." if absent else ""
        return f"Records: {_listing(names)}; {share} used in development.{rest}"


@dataclass(frozen=True)
class _Job(Generic[T]):
    source: str
    work: Callable[[], T]

    def run(self, progress: Progress) -> T:
        return self.work()


class Bench:
    def __init__(self, data: Path, docs: Path, workers: int | None = None) -> None:
        self._data, self._docs, self._workers = data, docs, workers
        self._runs: dict[tuple[str, Config], Run] = {}

    def select(self, entries: Sequence[CohortRow]) -> Selection:
        selection = Selection(*find_records(entries, [self._data]))
        if not selection.records:
            raise InputError(f"no record is in {self._data}; run `qtvlive fetch {entries[0].record} --to {self._data}`")
        return selection

    def development(self, *patterns: str) -> Selection:
        return self.select([row for name in patterns for row in cohort("development") if fnmatch(row.record, name)])

    def complete(self, *patterns: str) -> list[ListedRecord]:
        """For training, which must not go on without some of its records."""
        records, missing = self.development(*patterns)
        if missing:
            fetch = f"qtvlive fetch {missing[0].record} --to {self._data}"
            raise InputError(f"{len(missing)} records are missing; run `{fetch}`")
        return records

    def each(self, work: Callable[[ListedRecord], T], records: Sequence[ListedRecord]) -> list[T]:
        """On all cores. A record that fails stops the section, as figures without it would mislead."""
        jobs = [_Job(record.name, partial(work, record)) for record in records]
        results: dict[int, T] = {}
        for outcome in run_jobs(jobs, self._workers, lambda done: None):
            if outcome.result is None:
                raise InputError(outcome.error)
            results[outcome.index] = outcome.result
        return [results[index] for index in range(len(jobs))]

    def runs(self, records: Sequence[ListedRecord], config: Config | None = None) -> dict[str, Run]:
        config = config or ALL_ALARMS
        new = [record for record in records if (record.name, config) not in self._runs]
        for record, tables in zip(new, self.each(partial(_tables, config), new), strict=True):
            self._runs[record.name, config] = tables.run(config)
        return {record.name: self._runs[record.name, config] for record in records}

    def scores(self, records: Sequence[ListedRecord], config: Config | None = None) -> dict[str, RecordScore]:
        runs = self.runs(records, config)
        return {record.name: score_record(*runs[record.name], record.entries) for record in records}

    def picture(self, figure: Figure, name: str, description: str) -> str:
        """Save it beside the page. Returns its Markdown."""
        (self._docs / "images").mkdir(exist_ok=True)
        figure.savefig(self._docs / "images" / f"{name}.png", dpi=80, metadata={"Software": None})
        return f"![{description}](images/{name}.png)"


@cache
def cohort(*names: str) -> list[CohortRow]:
    return [entry for name in names for entry in read_cohort(COHORTS / f"{name}.csv")]


def with_method(qt_method: str) -> Config:
    return ALL_ALARMS.changed({"qt": {"method": qt_method}})


def case_of_record(record: ListedRecord, config: Config, *, pulses: bool = True) -> Case:
    """As `analyze` gives it, but with the models that have not seen the patient."""
    with open_source(record.source, SourceOptions()) as source:
        source.info = source.info if pulses else replace(source.info, waves=())
        return ecg_case(source, config, models=models_without(record.name))


def references_of(record: ListedRecord) -> References:
    return read_references(Path(record.source))


def score_marks(annotator: str, record: ListedRecord) -> RecordScore:
    """As `evaluate --beats-from` does."""
    case = table_case(read_marked_beats(Path(record.source), annotator), Config())
    return score_record(case, references_of(record), record.entries, from_marks=True)


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def named(what: str, names: Iterable[str]) -> str:
    """A sentence that lists records, or nothing if there are none."""
    listed = ", ".join(name.rpartition("/")[2] for name in names)
    return f"{what}: {listed}." if listed else ""


def _tables(config: Config, record: ListedRecord) -> _Tables:
    case = case_of_record(record, config)
    events = case.beats(), case.windows(), case.leads(), case.all_alarms
    return _Tables(case.span, *events, case.unrecorded, case.no_variability, references_of(record))


def _listing(names: Sequence[str]) -> str:
    """By database: its records if they are few, or else their number."""
    parts = []
    for database, count in Counter(name.partition("/")[0] for name in names).items():
        own = [name.partition("/")[2] for name in names if name.startswith(f"{database}/")]
        parts.append(f"{count} of `{database}`" + (f" ({', '.join(own)})" if count <= _MOST_NAMES else ""))
    return ", ".join(parts)
