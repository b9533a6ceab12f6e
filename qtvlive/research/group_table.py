"""The one table of `compare`: a row for each index and pair of groups, as Markdown for a paper or as CSV."""

from collections.abc import Iterator, Sequence

from qtvlive.research import figures
from qtvlive.research.adjusting import Adjusted
from qtvlive.research.compare import Comparison
from qtvlive.research.figures import markdown_text
from qtvlive.research.statistics import Contrast, Summary, kruskal_wallis_p
from qtvlive.store.tables import csv_text
from qtvlive.text import ABSENT

_SUMMARIES = {
    "mean": ("mean ± SD", figures.mean_and_sd),
    "median": ("median (quartiles)", figures.median_and_quartiles),
}
_ADJUSTED = ("patients", "difference", "low", "high", "p", "p_bonferroni", "reason")


def as_markdown(comparisons: Sequence[Comparison], summary: str, covariates: Sequence[str]) -> str:
    """With the note under it that a paper needs."""
    sizes = {name: max(len(each.groups[name]) for each in comparisons) for name in comparisons[0].groups}
    has_pairs, has_many = len(sizes) > 1, len(sizes) > 2
    headings = ["Index", *(f"{markdown_text(name)} (n = {size})" for name, size in sizes.items())]
    headings += ["Kruskal-Wallis p", "Groups"] * has_many + ["p"] * has_pairs + ["Bonferroni p"] * has_many
    headings += ["Cohen's d", "AUC (95% CI)"] * has_pairs
    if covariates and has_pairs:
        headings += ["Adjusted difference (95% CI)", "Adjusted p", *["Adjusted Bonferroni p"] * has_many]
    rows = []
    for comparison in comparisons:
        summaries = comparison.summaries()
        decimals = figures.decimals_for(max(abs(each.mean or 0) for each in summaries.values()))
        cells = [
            _SUMMARIES[summary][1](each, decimals) + f", n = {each.n}" * (0 < each.n < sizes[name])
            for name, each in summaries.items()
        ]
        first = [comparison.index, *cells, *[figures.p_value(kruskal_wallis_p(comparison.groups))] * has_many]
        for contrast, adjusted in _pairs(comparison):
            row = first + (_pair_cells(contrast, adjusted, decimals, has_many) if contrast else [])
            rows.append(row + [ABSENT] * (len(headings) - len(row)))
            first = [""] * len(first)
    return f"{figures.table(headings, rows)}\n\n{' '.join(_legend(comparisons, summary, covariates))}"


def as_csv(comparisons: Sequence[Comparison]) -> str:
    """A number in each cell, for a spreadsheet or a script."""
    rows: list[dict[str, object]] = []
    for comparison in comparisons:
        summaries = comparison.summaries().items()
        shared = {f"{field} ({name})": getattr(each, field) for name, each in summaries for field in Summary._fields}
        for contrast, adjusted in _pairs(comparison):
            row = {"index": comparison.index, **shared, "kruskal_wallis_p": kruskal_wallis_p(comparison.groups)}
            row |= {field: getattr(contrast, field, None) for field in Contrast._fields}
            rows.append(row | {f"adjusted_{field}": getattr(adjusted, field) for field in _ADJUSTED if adjusted})
    return csv_text(tuple(dict.fromkeys(name for row in rows for name in row)), rows)


def _pairs(comparison: Comparison) -> Sequence[tuple[Contrast | None, Adjusted | None]]:
    """At least one, so that every index has a row."""
    adjusted = {each[:2]: each for each in comparison.adjusted}
    return [(each, adjusted.get(each[:2])) for each in comparison.contrasts()] or [(None, None)]


def _pair_cells(contrast: Contrast, adjusted: Adjusted | None, decimals: int, has_many: bool) -> list[str]:
    cells = [markdown_text(f"{contrast.first} / {contrast.second}")] * has_many
    cells += [figures.p_value(contrast.p) + f" ({contrast.paired} pairs)" * bool(contrast.paired)]
    cells += [figures.p_value(contrast.p_bonferroni)] * has_many
    cells += [
        figures.number(contrast.cohens_d, 2),
        figures.with_range(contrast.auc, contrast.auc_low, contrast.auc_high, 2),
    ]
    if adjusted:
        cells += [figures.with_range(adjusted.difference, adjusted.low, adjusted.high, decimals)]
        cells += [figures.p_value(adjusted.p), *[figures.p_value(adjusted.p_bonferroni)] * has_many]
    return cells


def _legend(comparisons: Sequence[Comparison], summary: str, covariates: Sequence[str]) -> Iterator[str]:
    yield f"Values are the {_SUMMARIES[summary][0]} of the patients, and n counts patients."
    tests = {each.test for comparison in comparisons for each in comparison.contrasts()}
    if "mann-whitney" in tests:
        yield "p is from the two-sided Mann-Whitney U test."
    if "wilcoxon" in tests:
        yield "A p with a number of pairs is from Wilcoxon's signed-rank test on the patients who are in both groups."
    if tests:
        yield "Effects are of the first group against the second. No p is corrected for the number of indices."
    adjusted = [(comparison.index, each) for comparison in comparisons for each in comparison.adjusted]
    if adjusted:
        yield f"Adjusted differences are from a linear model with {markdown_text(', '.join(covariates))} as covariates."
    if any(each.clustered for _, each in adjusted):
        yield "Its standard errors are clustered by patient."
    reasons: dict[str, dict[str, None]] = {}
    for index, each in adjusted:
        if each.reason:
            reasons.setdefault(each.reason, {})[index] = None
    for reason, indices in reasons.items():
        yield f"There is no adjusted difference for {', '.join(indices)}: {reason}."
