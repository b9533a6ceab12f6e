import re
import shutil

import pytest

from replay.page import VALIDATION
from replay.training.patients import fold_of, models_without
from replay.validate import SECTIONS, main


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setenv("QTVLIVE_DATA", "")  # main sets it, and this undoes that
    return shutil.copy(VALIDATION, tmp_path / "validation.md")


def test_every_block_of_the_pages_has_one_section_that_fills_it():
    text = "".join(page.read_text(encoding="utf-8") for page in VALIDATION.parent.glob("validation*.md"))
    assert sorted(re.findall(r"<!-- begin (\S+) -->", text)) == sorted(SECTIONS)


def test_each_record_is_scored_by_weights_of_its_own_fold():
    names = "mitdb/101", "mitdb/102", "mitdb/104", "mitdb/106", "mitdb/108", "mitdb/201", "mitdb/202"
    for name in names:
        for model in models_without(name).by_name.values():
            assert model.training_data.endswith(f"without fold {fold_of(name)}")
    assert models_without("mitdb/201") is models_without("mitdb/202")  # one patient


def test_without_records_the_page_is_kept_and_the_stale_sections_are_named(page, tmp_path, capsys):
    assert main(["--data", str(tmp_path), "--page", str(page), "beats", "surge"]) == 2
    assert page.read_bytes() == VALIDATION.read_bytes()
    assert "keep their old figures: beats, surge" in capsys.readouterr().err


def test_a_section_names_the_records_that_it_lacked(real_record, page, tmp_path):
    for path in real_record("aami-ec13/aami3a").parent.glob("aami3a.*"):
        (tmp_path / "aami-ec13").mkdir(exist_ok=True)
        shutil.copy(path, tmp_path / "aami-ec13")
    assert main(["--data", str(tmp_path), "--page", str(page), "ec13"]) == 0
    assert "(aami3a); all used in development. Listed but not at hand: 9 of" in page.read_text(encoding="utf-8")
