"""One input through the engine at full speed, into a folder of tables and a summary."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from qtvlive import __version__
from qtvlive.config import Config
from qtvlive.errors import InputError
from qtvlive.research.engine_run import EngineRun
from qtvlive.sources.base import Source, SourceOptions
from qtvlive.sources.checksum import sha256_of
from qtvlive.sources.resolve import absolute_name, open_source
from qtvlive.spans import merged
from qtvlive.store.corrections import CorrectionFile
from qtvlive.store.identity import analysis_identity
from qtvlive.store.joined import open_recording
from qtvlive.store.layout import is_stay, recordings_at
from qtvlive.store.stay_corrections import corrections_of
from qtvlive.store.tables import Tables
from qtvlive.stream import SourceInfo
from qtvlive.text import clock_text, file_name

SUMMARY, RECORDS = "summary.json", "records.csv"


@dataclass(frozen=True)
class Job:
    """One input, and the folder for its results."""

    source: str
    folder: Path
    options: SourceOptions
    config_for: Callable[[SourceInfo], Config]

    def run(self, progress: Callable[[float], None]) -> list[str]:
        """Write the results, telling `progress` the share done. Returns lines for the user."""
        with open_source(self.source, self.options) as source:
            if source.info.kind == "live":
                raise InputError(f"{self.source} is live and has no end; watch it with `qtvlive monitor`")
            config = self.config_for(source.info)
            with replacing(self.folder) as draft:
                summary = self._describe(source.info, config) | _analyze(source, config, draft, progress)
                write_summary(draft, self.source, source.info.files, summary)
        alarms = alarm_counts_text(summary["alarms"])
        return [
            f"{self.source} -> {self.folder}: {clock_text(summary['end_s'] - summary['start_s'])} of "
            f"{', '.join(summary['leads'])} at {summary['fs']:g} Hz, {summary['beats']} beats, alarms: {alarms}",
            *summary["notes"],
            *self._carry_corrections(),
        ]

    def _carry_corrections(self) -> list[str]:
        """Those of an earlier analysis are still in the folder, and those of a recording follow it here."""
        file = CorrectionFile(self.folder, analysis_identity(read_summary(self.folder)))
        if (recorded := recorded_corrections(self.source)) and recorded.exists():
            file.inherit(recorded)
        kept = f"{len(file.standing)} correction(s) are kept: report, export and compare apply them to these tables"
        return [*[kept] * bool(file.standing), *file.notes]

    def _describe(self, info: SourceInfo, config: Config) -> dict[str, Any]:
        return {
            "source_options": asdict(self.options),
            "kind": info.kind,
            "fs": info.fs,
            "leads": info.lead_names,
            "calibrated": info.calibrated,
            "no_variability": info.no_variability,
            "start_s": info.start_sample / info.fs,
            "start_time": info.start_time and info.start_time.isoformat(),
            "settings": config.to_dict(),
        }


def _analyze(source: Source, config: Config, folder: Path, progress: Callable[[float], None]) -> dict[str, Any]:
    run = EngineRun(source, config)
    with Tables(folder) as tables:
        tables.write(run.events(progress))
    return {"end_s": run.now_s, "notes": run.notes, "doses": run.doses, **tables.counts(), "gaps": merged(run.gaps)}


def recorded_corrections(source: str) -> CorrectionFile | None:
    """If this SOURCE is a recording."""
    folders = recordings_at(Path(source).expanduser()) if source != "demo" else []
    return corrections_of(open_recording(folders[0])) if folders else None


def is_analysis(folder: Path) -> bool:
    return os.path.isfile(folder / SUMMARY)


def read_summary(folder: Path) -> Any:
    return json.loads((folder / SUMMARY).read_bytes())


def alarm_counts_text(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in counts.items()) or "none"


def write_summary(folder: Path, source: str, files: Sequence[Path], facts: dict[str, Any]) -> None:
    """summary.json: the version and what was read, then `facts`."""
    hashes = [{"name": path.name, "sha256": sha256_of(path)} for path in files if path.is_file()]
    summary = {"version": __version__, "input": {"source": absolute_name(source), "files": hashes}, **facts}
    (folder / SUMMARY).write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """A draft folder whose files move into `folder` only if all goes well, so a failure spoils no earlier result."""
    draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder.parent))
    try:
        yield draft
        folder.mkdir(exist_ok=True)
        for path in sorted(draft.iterdir(), key=lambda path: path.name == SUMMARY):
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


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
        stem = file_name("stdin" if source == "-" else Path(whole).name if os.path.isdir(whole) else Path(whole).stem)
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
