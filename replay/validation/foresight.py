"""The planned tests of foresight. The plan is in docs/validation-warnings.md: change neither to suit a result."""

from collections.abc import Mapping, Sequence
from functools import partial

from qtvlive.errors import InputError
from qtvlive.research.evaluate import HEADINGS, RecordScore, rank_cells
from qtvlive.research.figures import p_value, table
from qtvlive.research.precursors import FROM_BEATS, FROM_RR, PRECURSORS
from qtvlive.research.scoring.foresight import warning_figures
from qtvlive.research.scoring.ranks import COMBINED, LEADS_MIN, Course, corrected, holm, rank_figures
from replay.validation import combined
from replay.validation.bench import Bench, Selection, cohort, paragraphs, score_marks

ALPHA = 0.05
_VISITS, _WITHIN = "`mvtdb` against clinic visits", "`mvtdb` within the series"
_WITHIN_HORIZON_S = 300.0
_PLAN = {
    "VFDB": (PRECURSORS, LEADS_MIN),
    "`sddb`": (FROM_BEATS, LEADS_MIN),
    _VISITS: (FROM_RR, LEADS_MIN),
    _WITHIN: (FROM_RR, (1,)),
}
_TRANSFERS = {
    (_VISITS, FROM_RR): ("`sddb`", "VFDB"),
    ("`sddb`", FROM_BEATS): ("VFDB",),
    ("VFDB", FROM_BEATS): ("`sddb`",),
}
_SAME_TAPES = {"VFDB", "`sddb`"}
_UNSHARED = "not found in VFDB"  # a group of the sddb list


def precursors(bench: Bench) -> str:
    lists = ("vfdb-patients",), ("sddb",), ("mvtdb", "mvtdb-controls")
    vfdb, sddb, mvtdb = selections = [bench.select(cohort(*names)) for names in lists]
    series = _courses(bench.each(partial(score_marks, "qrs"), mvtdb.records))
    courses = {
        "VFDB": _courses(list(bench.scores(vfdb.records).values())),
        "`sddb`": _courses(bench.each(partial(score_marks, "ari"), sddb.records)),
        _VISITS: series,
        _WITHIN: [course._replace(horizon_s=_WITHIN_HORIZON_S) for course in series if course.onset_s is not None],
    }
    used = Selection([r for each in selections for r in each.records], [e for each in selections for e in each.missing])
    unshared = {entry.patient for entry in cohort("sddb") if entry.group == _UNSHARED}
    others = [course for course in courses["`sddb`"] if course.patient in unshared]
    return paragraphs(_ranks(courses), _transfers(courses), _exploratory(courses["VFDB"], others), used.caption())


def _courses(scores: Sequence[RecordScore]) -> list[Course]:
    return [score.course for score in scores if score.course]


def _ranks(courses: Mapping[str, Sequence[Course]]) -> str:
    tests = corrected(
        {
            (title, name, minutes): row
            for title, (names, leads) in _PLAN.items()
            for (name, minutes), row in rank_figures(courses[title]).items()
            if name in (*names, COMBINED) and minutes in leads
        }
    )
    passed = [
        f"`{name}` {minutes} min ahead in {title}"
        for (title, name, minutes), row in tests.items()
        if row.p_holm is not None and row.p_holm < ALPHA
    ]
    rows = [(title, f"`{name}`", *rank_cells(row)) for (title, name, _), row in tests.items()]
    return paragraphs(
        f"**Of the {len(tests)} tests, these pass after correction: {'; '.join(passed) or 'none'}.**",
        table(("Cohort", *HEADINGS["precursors"]), rows),
    )


def _transfers(courses: Mapping[str, Sequence[Course]]) -> str:
    forms, tests = [], {}
    for (source, inputs), targets in _TRANSFERS.items():
        if not any(course.ahead(combined.LEAD_S) is not None for course in courses[source]):
            raise InputError(f"no episode of {source} is at hand to fit on; fetch the rest of its records")
        warning = combined.fit(courses[source], inputs)
        forms.append(f"- Fitted on {source}: {warning}.")
        tests |= {(source, target): warning_figures(combined.watches(warning, courses[target])) for target in targets}
    ps = holm([row.chance_in_same_record and row.chance_in_same_record.p for row in tests.values()])
    rows = [
        (*pair, row.warned, row.alerts_per_24h, row.percent_of_time, row.chance_in_same_record, p_value(p))
        for (pair, row), p in zip(tests.items(), ps, strict=True)
    ]
    passed = [
        f"from {a} to {b}" + " (the same tapes, so it does not count)" * ({a, b} == _SAME_TAPES)
        for (a, b), p in zip(tests, ps, strict=True)
        if p is not None and p < ALPHA
    ]
    header = "Fitted on", "Tested on", "Warned of", "Alerts per 24 h", "Time on, %", "Chance, same record", "Holm p"
    return paragraphs(
        f"**Combined warnings that beat chance in the same record after correction: {'; '.join(passed) or 'none'}.**",
        table(header, rows),
        "\n".join(forms),
    )


def _exploratory(vfdb: Sequence[Course], unshared: Sequence[Course]) -> str:
    row = warning_figures(combined.watches(combined.fit(vfdb, FROM_BEATS), unshared))
    return (
        "Exploratory and uncorrected: in the `sddb` records that were not found in VFDB, the warning fitted on VFDB "
        f"warned of {row.warned} of the episodes, where chance in the same record is {row.chance_in_same_record}."
    )
