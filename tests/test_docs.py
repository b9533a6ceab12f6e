import argparse
import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest

from qtvlive import Window
from qtvlive.alarms.kinds import KINDS
from qtvlive.engine import codes
from qtvlive.reasons import WORDS
from qtvlive.research.cohort import read_cohort

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("devices/*.md"))]


def text_of(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_python_examples_run(capsys):
    for example in re.findall(r"```python\n(.*?)```", text_of("python-api.md"), re.DOTALL):
        exec(example, {})
    assert " vt raised " in capsys.readouterr().out


def test_every_alarm_column_and_reason_is_explained():
    assert [kind for kind in KINDS if f"`{kind}`" not in text_of("alarms.md")] == []
    columns = [re.sub(r"^sd_|_var.*|qtrr_(pp|nn|np)", "", name) for name in Window._fields[1:]]
    reasons = set(codes.REASONS[1:]) - {codes.REASONS[codes.NO_QT], codes.REASONS[codes.EXCLUDED]}
    assert [name for name in [*columns, *reasons] if f"`{name}" not in text_of("methods.md")] == []
    assert [code for code in WORDS if f"`{code}`" not in text_of("methods.md")] == []


def walk_through_commands():
    blocks = re.findall(r"```sh\n(.*?)```", text_of("walk-throughs.md"), re.DOTALL)
    return "".join(blocks).replace("\\\n", "").splitlines()


@pytest.mark.parametrize("line", walk_through_commands())
def test_the_walk_throughs_commands_parse(line):
    program, name, *words = shlex.split(line.partition(" > ")[0])
    assert program == "qtvlive"
    parser = argparse.ArgumentParser(allow_abbrev=False)
    import_module(f"qtvlive.cli.{name}").add_arguments(parser)
    parser.parse_intermixed_args(words)


def test_the_walk_throughs_cohort_list_is_read(tmp_path):
    (listed,) = re.findall(r"```csv\n(.*?)```", text_of("walk-throughs.md"), re.DOTALL)
    (tmp_path / "cohort.csv").write_text(listed, encoding="utf-8")
    assert len(read_cohort(tmp_path / "cohort.csv")) == len(listed.splitlines()) - 1


def test_the_glossary_names_each_alarm_as_the_screen_does():
    rows = re.findall(
        r"^\| `(\w+)` \| (.*?) \|", text_of("glossary.md").partition("| On the screen |")[2], re.MULTILINE
    )
    assert rows
    assert rows == [(kind, KINDS[kind].title) for kind, _ in rows]
