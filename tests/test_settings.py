import dataclasses
import re
import typing
from pathlib import Path

import numpy as np
import pytest
from msgspec import Meta

from qtvlive.config import Config, Limits, Section
from qtvlive.errors import InputError
from qtvlive.settings import Settings, load_settings

MANUAL = Path(__file__).parents[1] / "docs/configuration.md"


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", base=None):
        (tmp_path / "ward.toml").write_text(text, encoding=encoding)
        return load_settings(tmp_path / "ward.toml", base)

    return load


def test_without_a_file_the_engine_gets_its_defaults():
    assert load_settings(None).config() == Config()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_beds_limits_lie_over_the_wards(load, encoding):
    text = '[limits]\ntachy_bpm = 130\n[[beds]]\nname = "Süd"\nsource = "demo"\nlimits.brady_bpm = 35\n'
    settings = load(text + '[[beds]]\nname = 2\nsource = "demo"', encoding)
    limits = [settings.config(bed).limits for bed in settings.beds]
    assert [(each.brady_bpm, each.tachy_bpm) for each in limits] == [(35, 130), (40, 130)]
    assert settings.beds[0].name == "Süd"


def test_the_file_lies_over_a_recordings_settings(load):
    window = load("window.step_s = 5", base={"window": {"step_s": 20, "length_s": 300}}).window
    assert (window.step_s, window.length_s) == (5, 300)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[limit]", 'did you mean "limits"'),
        ("limits.tachy_bmp = 1", 'limits.tachy_bmp is not a setting; did you mean "tachy_bpm"'),
        ("limits.tachy_bpm = 1000", "limits.tachy_bpm is 1000; give a value from 60 to 300"),
        ("limits.tachy_bpm = nan", "is nan; give a value from 60 to 300"),
        ('limits.tachy_bpm = "130"', "give a number"),
        ("limits.vt_beats = 4.5", "is 4.5; give a whole number"),
        ("limits.vt_beats = true", "give a whole number"),
        ("limits = {brady_bpm = 90, tachy_bpm = 80}", "less than tachy_bpm"),
        ('limits.off = ["asystole"]', "cannot be turned off"),
        ('window.counting = "papr"', 'did you mean "paper"'),
        ('limits.off = "vt"', "off is 'vt'; give a list in square brackets"),
        ("limits.off = [1]", "off is 1; give text in quotes"),
        ("qt.lead = 0", "qt.lead is 0; give a value from 1 to 256"),
        ("outputs.hl7.hots = 'a'", 'outputs.hl7.hots is not a setting; did you mean "host"'),
        ("window = 600", r"write it as a table, \[window\]"),
        ('[beds]\nname = "a"', "double brackets"),
        ('[[beds]]\nname = "a"', "source is missing"),
        ('beds = [{name = "ICU 3", source = "demo", limits.vf_s = 1}]', 'in "ICU 3", beds.limits.vf_s is 1;'),
        ('[[beds]]\nname = 1\nsource = "demo"\n' * 2, '2 beds are called "1"'),
        ('[[beds]]\nname = ""\nsource = "demo"', "name is empty"),
        ("[qt]\nmethod = shift", "not valid TOML.*line 2"),
        pytest.param("#" * 2_000_000, "over 1 MB", id="huge"),
    ],
)
def test_a_mistake_is_named_with_its_way_out(load, text, message):
    with pytest.raises(InputError, match=rf"ward\.toml.*{message}"):
        load(text)


def test_settings_that_are_made_in_python_are_checked_and_compare_by_value():
    limits = Limits(tachy_bpm=np.float64(130), off=["vt"])
    assert {Config(limits=limits)} == {Config(limits={"tachy_bpm": 130, "off": ("vt",)})}
    with pytest.raises(InputError, match="vf_s is 1; give a value from 3 to 10"):
        dataclasses.replace(limits, vf_s=1)
    with pytest.raises(InputError, match=r"write it as a table, \[window\]"):
        Config(limits)


def tables(section=Settings, path=""):
    """Each table's dotted name, and its fields that are not tables."""
    plain = []
    for field in dataclasses.fields(section):
        hint = typing.get_type_hints(section)[field.name]
        inner = [
            each for each in (hint, *typing.get_args(hint)) if isinstance(each, type) and issubclass(each, Section)
        ]
        if inner and f"{path}.{field.name}" != "beds.limits":
            yield from tables(inner[0], f"{path}.{field.name}".lstrip("."))
        else:
            plain.append(field)
    if plain:
        yield path, plain


@pytest.mark.parametrize(("name", "fields"), list(tables()), ids=[name for name, _ in tables()])
def test_the_manual_gives_every_setting_with_its_default_and_range(name, fields):
    part = re.search(rf"^## `\[+{re.escape(name)}\]+`\n(.*?)(?=^## |\Z)", MANUAL.read_text("utf-8"), re.M | re.S)
    assert part, f"docs/configuration.md has no heading for [{name}]"
    rows = {key: rest for key, *rest in re.findall(r"^\| `(\w+)` \| ?(.*?) \| ?(.*?) \|", part[1], re.M)}
    assert set(rows) == {field.name for field in fields}
    for field in fields:
        default, allowed = rows[field.name]
        if type(field.default) in (int, float):
            assert default == f"{field.default:g}", field.name
        parts = [part for each in (field.type, *typing.get_args(field.type)) for part in typing.get_args(each)]
        for limits in (part for part in parts if isinstance(part, Meta)):
            assert allowed == f"{limits.ge:g} to {limits.le:g}" or name == "beds", field.name


def test_the_manuals_examples_load(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", MANUAL.read_text("utf-8"), re.S)
    assert examples
    for number, example in enumerate(examples):
        (path := tmp_path / f"{number}.toml").write_text(example, encoding="utf-8")
        assert load_settings(path) != Settings()
