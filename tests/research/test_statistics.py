import numpy as np
import pytest

from qtvlive.research.statistics import Summary, contrasts, kruskal_wallis_p, summarize


def group(prefix, values, repeats=1):
    return {f"{prefix}{number}": [value] * repeats for number, value in enumerate(values)}


def test_a_summary_has_the_sample_sd_and_quartiles():
    assert summarize([1, 2, 3, 4, 5]) == pytest.approx(Summary(5, 3, 2.5**0.5, 3, 2, 4))
    assert summarize([7]).sd is None
    assert summarize([]) == Summary(0)


def test_groups_with_no_overlap_get_the_exact_p_and_no_interval():
    (contrast,) = contrasts({"high": group("h", [4, 5, 6]), "low": group("l", [1, 2, 3])})
    assert (contrast.test, contrast.p, contrast.cohens_d, contrast.auc) == ("mann-whitney", pytest.approx(0.1), 3, 1)
    assert contrast.auc_low is None


def test_three_groups_get_kruskal_wallis_and_bonferroni():
    groups = {"a": group("a", [1, 2, 3]), "b": group("b", [4, 5, 6]), "c": group("c", [7, 8, 9]), "empty": {}}
    assert kruskal_wallis_p(groups) == pytest.approx(np.exp(-7.2 / 2))  # H = 7.2 on two degrees of freedom
    assert [contrast.p_bonferroni for contrast in contrasts(groups)] == pytest.approx([0.3] * 3)


def test_more_records_of_the_same_patients_add_no_certainty():
    high, low = [2, 4, 6, 8, 9], [1, 3, 5, 7, 2]
    (once,) = contrasts({"high": group("h", high), "low": group("l", low)})
    (often,) = contrasts({"high": group("h", high, 20), "low": group("l", low, 20)})
    assert often == once
    assert once.auc_low < 0.5 < once.auc == 0.74


def test_the_interval_is_as_wide_as_theory_says_for_equal_groups():
    rng = np.random.default_rng(0)
    (contrast,) = contrasts({name: group(name, rng.normal(size=100)) for name in "ab"})
    assert contrast.auc_high - contrast.auc_low == pytest.approx(2 * 1.96 * (201 / 12 / 100**2) ** 0.5, rel=0.1)


def test_the_same_patients_twice_are_tested_in_pairs():
    early = np.arange(8) * 10.0
    (contrast,) = contrasts({"late": group("p", early + 1 + early / 100), "early": group("p", early)})
    assert (contrast.test, contrast.p) == ("wilcoxon", pytest.approx(2 / 2**8))


def test_a_patient_with_only_one_value_leaves_the_test_paired():
    early = np.arange(8) * 10.0
    (contrast,) = contrasts({"late": group("p", (early + 1 + early / 100)[:-1]), "early": group("p", early)})
    assert (contrast.test, contrast.paired, contrast.p) == ("wilcoxon", 7, pytest.approx(2 / 2**7))


def test_equal_values_differ_in_nothing():
    groups = {name: group(name, [1.0, 1.0]) for name in "abc"}
    assert kruskal_wallis_p(groups) is None
    assert {(contrast.p, contrast.cohens_d, contrast.auc) for contrast in contrasts(groups)} == {(1, None, 0.5)}
