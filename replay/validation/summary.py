"""The one table that leads the validation."""

from typing import Any

from qtvlive.research.evaluate import result_by_record
from qtvlive.research.figures import number, table
from replay.validation.bench import Bench
from replay.validation.patterns import af_in_series


def summary(bench: Bench) -> str:
    def total(measure: str, *databases: str) -> Any:
        records = bench.development(*(f"{database}/*" for database in databases)).records
        return result_by_record(bench.scores(records), measure).rows[None]

    beats, ectopy, qt = total("beats", "mitdb"), total("beats", "svdb"), total("qt", "qtdb")
    lethal, icu = total("episodes", "vfdb", "cudb", "mitdb"), total("verdicts", "challenge-2015")
    false = f"{number(lethal.false_per_hour, 2)} false alarms an hour"
    rows = [
        ("[Beats](validation-beats.md)", "`mitdb`", *beats[:2]),
        ("PVCs", "`mitdb`", *beats[2:]),
        ("PVCs", "`svdb`", *ectopy[2:]),
        ("Supraventricular beats", "`svdb`", *total("supraventricular", "svdb")),
        ("[VT and VF](validation-alarms.md) within 10 s", "`vfdb`, `cudb`, `mitdb`", lethal.within_10s, false),
        ("True ICU alarms", "`challenge-2015`", icu.true_kept, f"{icu.false_removed} of the false ones removed"),
        ("Seconds of AF, from the ECG", "`mitdb`", *total("af", "mitdb")[:2]),
        ("The same from RR alone, less 30 s after each change", "`afdb`", *af_in_series(bench, "afdb")),
        ("[QT](validation-qt.md) within 30 ms", "`qtdb`", qt.within_30ms, f"a mean error of {number(qt.qt_mae_ms)} ms"),
    ]
    return table(("What", "Records", "Found, of the labelled", "Correct, of those found"), rows)
