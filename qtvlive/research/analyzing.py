"""All the inputs of one `analyze`, side by side, and their records.csv."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from qtvlive.errors import InputError
from qtvlive.monitor import compile_kernels
from qtvlive.options import Options
from qtvlive.research.batch import run_jobs
from qtvlive.research.inputs import Input, expand
from qtvlive.research.jobs import Job, result_folders
from qtvlive.research.records_table import Row, earlier_rows, naming, write_records
from qtvlive.sources.download import fetch_if_missing
from qtvlive.sources.resolve import absolute_name, check_exists
from qtvlive.store.layout import is_analysis
from qtvlive.text import os_error_text, say


class Onlooker:
    """Is told how the work goes. A command shows more of it."""

    def progress(self, title: str, total: float) -> AbstractContextManager[Callable[[float], None]]:
        return nullcontext(lambda done: None)

    def compile(self) -> None:
        compile_kernels(say)

    def ended(self, status: str, lines: Sequence[str], errors: Sequence[str]) -> None:
        """One input is `done`, `unusable` or `failed`."""
        for error in errors:
            say(error)


def analyze_inputs(
    texts: Sequence[str],
    beats: Sequence[str],
    out: Path,
    options: Options,
    *,
    data: Sequence[Path],
    length_s: float,
    workers: int | None,
    onlooker: Onlooker,
) -> list[Row]:
    options.source()
    options.settings().config()  # a mistake in the options is reported once, not for each input
    earlier_rows(out)  # as is a records.csv that is not ours, before the long work
    inputs = [
        *(each for text in dict.fromkeys(texts) for each in _obtain(text, out, data, onlooker)),
        *map(Input, beats),
    ]
    records: dict[str, list[Input]] = {}
    for each in sorted(inputs, key=lambda each: bool(each.error)):  # so that one that is missing takes no other's name
        own = records.setdefault(absolute_name(each.source), [])
        own += [each] * all(each.entry != other.entry for other in own)
    sources = [own[0].source for own in records.values()]
    analysed = {text: folder for text in sources if text != "demo" and is_analysis(folder := Path(text).expanduser())}
    folders = result_folders((text for text in sources if text not in analysed), out) | analysed
    rows, jobs = dict[str, list[Row]](), list[Job]()
    for name, own in records.items():
        (text, _, error, status), entries = own[0], [each.entry for each in own]
        if error:
            rows[name] = [naming(folders[text], text, entry) | {"error": error} for entry in entries]
            onlooker.ended(status, [], [error])
        else:
            jobs.append(Job(text, folders[text], options, entries, length_s, text in beats, text in analysed))
    if jobs:
        onlooker.compile()
    try:
        with onlooker.progress("analyzing", len(jobs)) as advance:
            for outcome in run_jobs(jobs, workers, advance):
                job = jobs[outcome.index]
                failed = [naming(job.folder, job.source, entry) | {"error": outcome.error} for entry in job.entries]
                lines, rows[absolute_name(job.source)] = outcome.result or ([], failed)
                errors = list(dict.fromkeys(row["error"] for row in rows[absolute_name(job.source)] if "error" in row))
                onlooker.ended("unusable" if errors and outcome.result else outcome.status, lines, errors)
    finally:  # what was finished before a Ctrl-C is in the table
        names = dict.fromkeys(absolute_name(each.source) for each in inputs)
        write_records(out, table := [row for name in names for row in rows.get(name, ())])
    return table


def _obtain(text: str, out: Path, data: Sequence[Path], onlooker: Onlooker) -> Iterator[Input]:
    """The records that it stands for, downloaded if need be."""
    try:
        found = expand(text, out, data, say)
        if found == [Input(text)] and not is_analysis(Path(text).expanduser()):
            fetch_if_missing(text, say, onlooker.progress)
            check_exists(text)
        yield from found
    except InputError as error:
        yield Input(text, error=str(error))
    except OSError as error:
        yield Input(text, error=os_error_text(error), status="failed")
