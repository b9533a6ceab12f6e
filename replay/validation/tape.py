"""The pre-VT pattern on equal equipment, and the spectral lines that a tape machine puts into QT."""

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import lombscargle

from qtvlive.events import Beat, Window
from qtvlive.research.figures import Share, table
from qtvlive.research.statistics import contrasts
from qtvlive.store.case import Case
from qtvlive.store.frames import column, events_of
from replay.validation.bench import Bench, Run, paragraphs

BEFORE_VT = "VFDB, before VT"
GROUPS = {
    BEFORE_VT: "vfdb/*",
    "MIT-BIH, no sustained VT": "mitdb/*",
    "ICU monitors, digital": "challenge-2015/*",
    "Fantasia, digital": "fantasia/*",
}
PICTURED = ("mitdb/101", "vfdb/612", "fantasia/f1o01")
SPAN_S, ICU_END_S, LEAST_PAIRS = 600.0, 280.0, 250


def same_equipment(bench: Bench) -> str:
    groups, captions = {}, []
    for group, pattern in GROUPS.items():
        selection = bench.development(pattern)
        windows = {name: _window(run, group) for name, run in bench.runs(selection.records).items()}
        groups[group] = {name: window for name, window in windows.items() if window}
        captions.append(selection.caption())
    markers = {group: {name: [w.qtrr_nn + w.qtrr_pn] for name, w in own.items()} for group, own in groups.items()}
    rows = []
    for group, own in groups.items():
        windows = list(own.values())
        shares = (column(windows, "qt_periodic_ms") / column(windows, "qt_jitter_ms")) ** 2
        auc = None if group == BEFORE_VT else contrasts({name: markers[name] for name in (BEFORE_VT, group)})[0].auc
        lines = Share(int((shares > 0).sum()), len(own))
        rows.append(
            (group, float(np.median(list(markers[group].values()))), auc, lines, 100 * float(np.median(shares)))
        )
    header = (
        "Group",
        "NN + PN, median",
        "AUC of before VT against it",
        "Records with a line",
        "Periodic share, %, median",
    )
    return paragraphs(table(header, rows), _picture(bench), " ".join(captions))


def _window(run: Run, group: str) -> Window | None:
    """The last before the VT, or before the ICU's alarm, or else of the first ten minutes."""
    onset_s = run.references.first_onset_s(run.case.end_s)
    if (group == BEFORE_VT) != (onset_s is not None):
        return None
    end_s = onset_s or (ICU_END_S if run.references.verdict else SPAN_S)
    last = [window for window in events_of(Window, run.case.windows()) if end_s - 20 < window.time_s <= end_s][-1:]
    return last[0] if last and last[0].pairs >= LEAST_PAIRS and last[0].qt_jitter_ms else None


def _picture(bench: Bench) -> str:
    runs = bench.runs(bench.development(*PICTURED).records)
    figure, hz = Figure((9, 1.9 * len(runs)), layout="constrained"), np.linspace(0.02, 1.0, 2400)
    for axes, (name, run) in zip(
        figure.subplots(len(runs), sharex=True, sharey=True, squeeze=False)[:, 0], runs.items(), strict=True
    ):
        axes.plot(hz, _amplitudes_ms(run.case, hz), linewidth=0.7)
        axes.set_ylabel("QT swing, ms")
        axes.set_title(name, loc="left")
    axes.set_xlabel("Frequency, Hz")
    return bench.picture(figure, "tape-lines", "The spectrum of QT in two tape recordings and a digital one")


def _amplitudes_ms(case: Case, hz: np.ndarray) -> np.ndarray:
    beats = [beat for beat in events_of(Beat, case.beats((0, SPAN_S))) if beat.usable]
    qt_ms = column(beats, "qt_ms")
    return np.sqrt(4 * lombscargle(column(beats, "time_s"), qt_ms - qt_ms.mean(), 2 * np.pi * hz) / len(beats))
