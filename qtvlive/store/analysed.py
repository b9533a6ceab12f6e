"""The folder that `analyze` writes for one input, and its case."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

from qtvlive import __version__
from qtvlive.clock import Clock
from qtvlive.errors import InputError
from qtvlive.sources.checksum import sha256_of
from qtvlive.sources.resolve import absolute_name
from qtvlive.store import layout, upgrade
from qtvlive.store.absences import Absence, apart
from qtvlive.store.case import Case, Remark, Segment
from qtvlive.store.correction_files import CorrectionFile, lines_in_case_times
from qtvlive.store.event_files import EventFile, StoredEvents
from qtvlive.store.input_ecg import InputEcg
from qtvlive.store.members import members_of
from qtvlive.store.recorded import recorded_case
from qtvlive.store.theirs import TABLE, TheirFile


def read_summary(folder: Path) -> Any:
    return layout.read_json(folder / layout.SUMMARY)


def write_summary(folder: Path, source: str, files: Sequence[Path], facts: Mapping[str, Any]) -> None:
    """summary.json: the version and what was read, then `facts`."""
    hashes = [{"name": path.name, "sha256": sha256_of(path)} for path in files if path.is_file()]
    summary = {"version": __version__, "input": {"source": absolute_name(source), "files": hashes}, **facts}
    (folder / layout.SUMMARY).write_bytes(layout.json_page(summary))


def timeline_facts(case: Case) -> dict[str, Any]:
    """What summary.json keeps of a recording that its samples and events do not tell."""
    unrecorded = apart([*(case.unrecorded or ()), *(Absence(*span, "damaged") for span in case.ecg_lost)], case.span)
    limits = [(time_s, config.limits.to_dict()) for time_s, config in case.configs]
    return {
        "start_s": case.start_s,
        "end_s": case.end_s,
        "clock": case.clock.readings if case.clock and case.clock.has_zone else None,
        "doses": [{"time_s": x.time_s, "text": x.text} for x in case.doses if case.start_s <= x.time_s <= case.end_s],
        "gaps": [list(each[:2]) for each in unrecorded],
        "gap_causes": [each.cause for each in unrecorded],
        "limit_changes": [
            {"time_s": time_s, "limits": changed}
            for (_, before), (time_s, now) in pairwise(limits)
            if (changed := {name: value for name, value in now.items() if value != before[name]})
        ],
    }


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """A draft folder whose files move into `folder` only if all goes well, so a failure spoils no earlier result."""
    draft = Path(tempfile.mkdtemp(prefix=".draft-", dir=folder.parent))
    try:
        yield draft
        folder.mkdir(exist_ok=True)
        for path in sorted(draft.iterdir(), key=lambda path: path.name == layout.SUMMARY):
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def gather_corrections(folder: Path, recorded: Case | None) -> None:
    """Those of its recording follow it here, as do those of the same input in a folder beside it."""
    own = CorrectionFile(folder, _identity(read_summary(folder)))
    if recorded and recorded.folder:
        own.inherit(lines_in_case_times(recorded.correction_files, of_a_stay=layout.is_stay(recorded.folder)))
    for path in sorted(folder.parent.glob(f"*/{layout.CORRECTIONS}")):
        with suppress(InputError):  # another's folder may not be ours to read
            own.inherit(lines_in_case_times([own._replace(folder=path.parent)], of_a_stay=False))


def analysed_case(folder: Path, reported: StoredEvents | None = None) -> Case:
    try:
        return _case(folder, read_summary(folder), reported)
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}; run `qtvlive analyze` again") from None
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{folder} is not as `qtvlive analyze` wrote it ({error!r}); run that again") from None


def _case(folder: Path, summary: Mapping[str, Any], reported: StoredEvents | None) -> Case:
    source, span = summary["input"]["source"], (float(summary["start_s"]), float(summary["end_s"]))
    recorded, ecg = _recording_at(source), InputEcg(summary)
    configs = [(span[0], upgrade.config(summary["settings"]))]
    for change in summary.get("limit_changes", ()):
        configs.append((change["time_s"], configs[-1][1].changed({"limits": change["limits"]})))
    gaps, started = summary.get("gaps"), summary.get("start_time") and datetime.fromisoformat(summary["start_time"])
    causes = summary.get("gap_causes") or ["not_monitored"] * len(gaps or ())
    signal = summary.get("fs"), summary.get("leads", ()), ecg.samples, ecg.missing
    changes = [(float(each["time_s"]), tuple(map(str, each["leads"]))) for each in summary.get("lead_changes", ())]
    theirs = TheirFile(folder / TABLE, rows=int(summary["theirs"])) if "theirs" in summary else None
    more: dict[str, Any] = {"lead_changes": changes, "beside": ecg, "theirs": theirs}
    counts = {"beats": summary["beats"], "windows": summary["windows"], "alarms": sum(summary["alarms"].values())}
    counts |= {"leads": summary["lead_rows"]} if "lead_rows" in summary else {}
    return Case(
        *span,
        segments=[Segment(span, *signal, folder=folder, identity=_identity(summary), **more)],
        reported=StoredEvents([EventFile(folder / f"{name}.csv") for name in counts], reported),
        configs=configs,
        source=source,
        origin=summary.get("kind", "replay"),
        version=summary["version"],
        folder=folder,
        record=recorded.record if recorded else Path(source).stem.strip("<>"),
        record_start_s=recorded.record_start_s if recorded else 0.0,
        clock=Clock([*map(tuple, summary["clock"])]) if summary.get("clock") else Clock.starting(started or None),
        calibrated=summary.get("calibrated", True),
        no_variability=summary.get("no_variability") or (recorded and recorded.no_variability) or None,
        unrecorded=gaps and [Absence(float(a), float(b), cause) for (a, b), cause in zip(gaps, causes, strict=True)],
        doses=[Remark(float(dose["time_s"]), dose["text"]) for dose in summary.get("doses", [])],
        remarks=list(summary["notes"]),
        counts=counts,
    )


def _recording_at(source: str) -> Case | None:
    with suppress(InputError):
        for folder in layout.recordings_at(Path(source))[:1] if Path(source).is_absolute() else ():
            return recorded_case(members_of(folder))
    return None


def _identity(summary: Mapping[str, Any]) -> str:
    """The rate is part of it, as `--fs` moves every time. A pipe has no hash, so its length and beats stand in."""
    source, hashes = summary["input"]["source"], [file["sha256"] for file in summary["input"]["files"]]
    unhashed = [source] if source == "demo" else [source, summary["end_s"], summary.get("beats")]
    return layout.digest([hashes or unhashed, summary.get("fs")])
