"""Each lead's own values, from the monitor to every reader."""

import json

import numpy as np
import pandas as pd
import pytest

import qtvlive
from qtvlive.cli import main
from qtvlive.review.answers import Answers
from qtvlive.store.corrections import Exclude
from qtvlive.store.opening import open_case
from tests.alarms.test_st import in_turn, lead


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("st")
    samples = np.hstack([in_turn((lead(), 120), (lead(200), 400)), lead(0, 1)[: 400 * 250]])
    table = pd.DataFrame({"time_s": np.arange(len(samples)) / 250, "II (mV)": samples[:, 0], "V5 (mV)": samples[:, 1]})
    table.to_csv(folder / "ecg.csv", index=False, float_format="%.3f")
    (folder / "st.toml").write_text('[limits]\non = ["st_change"]\n[warnings]\nbaseline_s = 60\n')
    options = [str(folder / "ecg.csv"), "--config", str(folder / "st.toml")]
    assert main(["analyze", *options, "--out", str(folder)]) == 0
    assert main(["monitor", *options, "--speed", "max", "--json", "--record", str(folder / "recorded")]) == 0
    return folder


def test_an_analysis_a_recording_and_python_have_the_same_rows(made):
    stored, loaded = pd.read_csv(made / "ecg" / "leads.csv"), qtvlive.load(made / "ecg").leads
    recorded = qtvlive.load(next((made / "recorded").rglob("events.jsonl")).parent).leads
    assert (list(stored["lead"][:2]), len(stored)) == (["II", "V5"], 80)
    assert stored.groupby("lead")["st_change_uv"].last().tolist() == pytest.approx([200, 0], abs=15)
    for name in ("time_s", "st_uv", "qt_ms"):
        assert stored[name].tolist() == pytest.approx(loaded[name].tolist(), nan_ok=True)
        assert stored[name].tolist() == pytest.approx(recorded[name].tolist(), abs=1.5, nan_ok=True)


def test_the_review_page_and_the_report_show_it(made):
    case = open_case(made / "ecg")
    page, at_300 = Answers(case, "R1"), case.leads((290, 300)).iloc[0]
    trends = page.trends(0, 400, 40, ["st_uv.1", "st_change_uv.2"])
    assert trends["series"]["st_uv.1"][1][list(trends["times_s"]).index(300)] == pytest.approx(at_300.st_uv, abs=0.1)
    closeup = page.closeup(300)
    assert closeup["window"]["leads"][0][:2] == ("II", f"ST {at_300.st_uv:+.0f} µV, change {at_300.st_change_uv:+.0f}")
    assert 80 < closeup["average"]["st_ms"] < 140
    text = qtvlive.write_report(made / "ecg", made / "report.html").read_text(encoding="utf-8")
    assert [words for words in ("ST in II, µV", "ST change in V5, µV", "ST changed") if words not in text] == []


def test_an_excluded_span_has_no_st_in_any_table(made, tmp_path):
    qtvlive.analyze(made / "ecg.csv", out=tmp_path, config=made / "st.toml")
    open_case(tmp_path / "ecg").correct(Exclude(150, 160), "R1")
    qtvlive.write_export(tmp_path / "ecg")
    leads, windows = (pd.read_csv(tmp_path / "ecg" / "ecg_reviewed" / f"{x}.csv") for x in ("leads", "windows"))
    gone = leads[leads["why_no_st"] == "excluded_in_review"]
    assert (gone["time_s"].min(), gone["st_uv"].count(), leads["st_uv"].iloc[-2] > 150) == (150, 0, True)
    assert set(gone["time_s"]) == set(windows.query("time_s > 100 and st_change_uv != st_change_uv")["time_s"])


def test_a_table_that_has_lost_rows_is_said(made, tmp_path):
    qtvlive.analyze(made / "ecg.csv", out=tmp_path)
    (path := tmp_path / "ecg" / "leads.csv").write_text("".join(path.read_text().splitlines(keepends=True)[:21]))
    assert "leads.csv holds 20 of its 80 rows" in open_case(tmp_path / "ecg").problems


def test_an_ecg_of_unknown_unit_has_no_st(tmp_path, capfd):
    np.savetxt(tmp_path / "counts.csv", np.rint(512 + 300 * lead()[: 60 * 250]), "%d")
    assert main(["monitor", str(tmp_path / "counts.csv"), "--fs", "250", "--speed", "max", "--json"]) == 0
    windows = [line for line in map(json.loads, capfd.readouterr().out.splitlines()) if line["event"] == "window"]
    assert [(each["st_uv"], each["why_no_st"]) for each in windows[-1]["leads"]] == [(None, "withheld")]
