"""A cohort's records: finding them, and the job that analyses one and reads its labels."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from qtvlive.errors import InputError
from qtvlive.options import Options
from qtvlive.research.cohort import CohortRow, is_cohort_list, locate, read_cohort
from qtvlive.research.engine_run import Progress
from qtvlive.research.loading import case_of, table_case
from qtvlive.research.marked_beats import read_marked_beats
from qtvlive.research.references import References, read_references
from qtvlive.sources.physionet import search_folders
from qtvlive.sources.resolve import absolute_name
from qtvlive.store.case import Case
from qtvlive.store.layout import is_analysis, is_stored
from qtvlive.store.opening import open_case

T = TypeVar("T")


class ListedRecord(NamedTuple):
    """A record that was found, and all the rows that name it."""

    name: str
    source: str
    entries: list[CohortRow]


@dataclass(frozen=True)
class RecordJob(Generic[T]):
    """Gives what `work` makes of the record, and the source's notes."""

    record: ListedRecord
    options: Options
    work: Callable[[Case, References, Sequence[CohortRow]], T]
    annotators: tuple[str, ...] = ()  # of beats and rhythms, then of wave marks
    beats_from: str | None = None  # the annotator whose beats stand in for the signal
    corrected: bool = True

    @property
    def source(self) -> str:
        return self.record.name

    def run(self, progress: Progress) -> tuple[T, Sequence[str]]:
        labelled = Path(self.record.source).absolute()
        if is_analysis(labelled):  # the labels lie beside its input
            source = open_case(labelled).source
            labelled = Path(source) if os.path.isfile(source) else labelled
        references = read_references(labelled, *self.annotators)
        if self.beats_from:
            table = read_marked_beats(Path(self.record.source).absolute(), self.beats_from, self.options.source())
            case = table_case(table, self.options.settings().config())
        else:
            case = case_of(self.record.source, self.options, progress, corrected=self.corrected)
        return self.work(case, references, self.record.entries), case.notes


def find_records(
    entries: Iterable[CohortRow], folders: Sequence[Path] = ()
) -> tuple[list[ListedRecord], list[CohortRow]]:
    """The records, each once, and the rows whose record is missing."""
    records: dict[str, ListedRecord] = {}
    missing = []
    for entry in entries:
        try:
            source = locate(entry, folders)
        except InputError:
            missing.append(entry)
        else:
            records.setdefault(absolute_name(source), ListedRecord(entry.record, source, [])).entries.append(entry)
    return list(records.values()), missing


def entries_of(
    text: str, folders: Sequence[Path] = (), tell: Callable[[str], object] = lambda note: None
) -> list[CohortRow]:
    """The rows of a cohort list, the WFDB records of a folder, or else one record, which must be there."""
    if is_cohort_list(Path(text)):
        return read_cohort(Path(text), tell)
    for parent in (*folders, Path(), *search_folders()):
        folder = parent / text
        if os.path.isdir(folder) and not is_stored(folder) and (headers := sorted(folder.glob("*.hea"))):
            return [CohortRow(name := str(Path(text, header.stem)), name, folder=parent) for header in headers]
    entry = CohortRow(text, text)
    try:
        locate(entry, folders)
    except InputError as error:
        raise InputError(f"{error}; give a record, a folder of them or a cohort list, or see `qtvlive fetch`") from None
    return [entry]
