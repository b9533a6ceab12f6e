import json
import re
import shutil
from itertools import pairwise

import numpy as np
import pytest

from qtvlive import Config, Monitor
from qtvlive.engine.beats.qrs_features import QRS_CONTRACT, QrsFeatures
from qtvlive.engine.facade import Engine, trained_models
from qtvlive.engine.indices.log import BeatLog
from qtvlive.engine.models.contract import WEIGHTS_FOLDER, Contract, LayerWeights, Model, ModelError, Models
from qtvlive.engine.models.network import Network, convolve, evaluate
from qtvlive.engine.records import Record, new_record
from qtvlive.sources.demo import Episode
from tests.watching import ecg_of, kinds, watch


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(WEIGHTS_FOLDER, tmp_path / "weights")


def test_a_feature_is_one_value_under_its_name_and_in_the_vector():
    features = new_record(QrsFeatures)
    features.others.steadiness, features.rival = 2, 3
    named = dict(zip(QrsFeatures.names, features.vector.tolist(), strict=True))
    assert {name: value for name, value in named.items() if value} == {"others.steadiness": 2, "rival": 3}


def test_a_field_that_numpy_would_hide_is_refused():
    with pytest.raises(TypeError, match="rename"):
        type("Bad", (Record,), {"__annotations__": {"shape": int}})


@pytest.mark.parametrize("widths", [(3, 1), (5, 300, 2), (7, 9, 20, 4, 3)])
def test_a_network_of_any_size_survives_saving_and_gives_the_textbook_answer(widths, tmp_path):
    random = np.random.default_rng(0)
    contract = Contract("any", tuple(map(str, range(widths[0]))), tuple(map(str, range(widths[-1]))))
    layers = [LayerWeights(random.normal(size=size), random.normal(size=size[1])) for size in pairwise(widths)]
    Model(contract, layers, "none", "none").save(tmp_path)
    models = Models([Model.load(contract, tmp_path)])
    expected = inputs = random.normal(size=widths[0]).astype(np.float32)
    for number, layer in enumerate(layers):
        expected = (expected.clip(0) if number else expected) @ layer.weights + layer.biases
    network = Network(models.layers[0], models.weights, models.new_work(), np.zeros(0))
    assert evaluate(network, inputs) == pytest.approx(expected, abs=1e-3)


def test_a_convolution_gives_the_textbook_answer():
    random, steps = np.random.default_rng(0), 12
    forms = [(8, 16, 3, 1, False), (16, 16, 3, 4, True), (16, 32, 1, 1, False)]
    layers = [
        LayerWeights(random.normal(0, 0.3, (taps * inputs, outputs)), random.normal(size=outputs), taps, *rest)
        for inputs, outputs, taps, *rest in forms
    ]
    models = Models([Model(Contract("any", tuple("abcdefgh"), tuple(map(str, range(32))), steps), layers)])
    expected = inputs = random.normal(size=(steps, 8)).astype(np.float32)
    for number, layer in enumerate(layers):
        reach = layer.taps // 2 * layer.dilation
        padded = np.pad(expected.clip(0) if number else expected, ((reach, reach), (0, 0)))
        seen = np.hstack([padded[tap * layer.dilation :][:steps] for tap in range(layer.taps)])
        expected = seen @ layer.weights + layer.biases + (expected if layer.residual else 0)
    network = Network(models.layers[0], models.weights, models.new_work(), np.zeros(0))
    assert convolve(network, inputs.ravel(), steps) == pytest.approx(expected.ravel(), abs=1e-3)


def test_weights_made_for_other_features_are_refused(folder):
    manifest = json.loads((folder / "qrs.json").read_text())
    manifest["inputs"][:2] = reversed(manifest["inputs"][:2])
    (folder / "qrs.json").write_text(json.dumps(manifest))
    with pytest.raises(ModelError, match=rf"the code has {QRS_CONTRACT.inputs[0]} where.*replay\.train"):
        Model.load(QRS_CONTRACT, folder)


def test_weights_that_the_manifest_does_not_describe_are_refused(folder):
    shutil.copy(folder / "label.npz", folder / "qrs.npz")
    with pytest.raises(ModelError, match="not those that the manifest describes"):
        Model.load(QRS_CONTRACT, folder)


def test_each_shipped_model_says_what_made_it_and_no_bed_can_change_it():
    for model in trained_models().by_name.values():
        assert model.training_data
        assert model.command
        assert re.fullmatch("[0-9a-f]{7,}", model.made_with["commit"])
        assert {"records", "numpy", "numba", "torch"} <= set(model.made_with)
    assert not trained_models().weights.flags.writeable
    assert trained_models() is trained_models()


LIMITS = [
    {"vt_bpm": 60, "nsvt_beats": 2, "vt_beats": 3, "vf_s": 3, "asystole_s": 2.5},
    {"vt_bpm": 200, "vt_beats": 30, "nsvt_beats": 30, "vf_s": 10, "asystole_s": 10},
]


@pytest.mark.parametrize("limits", LIMITS)
def test_no_alarm_limit_changes_what_a_model_is_given_or_how_a_beat_is_labelled(limits):
    episodes = [("vt", 20, 28, 90), ("vt", 35, 50, 150), ("vf", 50, 60), ("asystole", 60, 68)]
    samples = ecg_of(80, *(Episode(*episode) for episode in episodes), hr_bpm=55).samples

    def measured(config):
        engine, log, rest = Engine(250, np.array([[-np.inf, np.inf]]), config, log_size=100_000), BeatLog(80), samples
        while len(rest):
            rest = rest[engine.advance(np.ascontiguousarray(rest), log) :]
        inputs = {name: values.tobytes() for name, (values, _) in engine.logged().items() if len(values)}
        assert {"qrs", "label", "rhythm"} <= set(inputs)
        return inputs, log.rows.tobytes()

    assert measured(Config.from_dict({"limits": limits})) == measured(Config())


def test_a_lower_vt_limit_finds_a_slower_vt():
    samples = ecg_of(60, Episode("vt", 30, 34.4, 92), hr_bpm=55).samples
    assert "vt" not in kinds(watch(samples))
    assert "vt" in kinds(watch(samples, config=Config.from_dict({"limits": {"vt_bpm": 80}})))


def test_a_model_for_no_stage_is_refused():
    stranger = Model(Contract("qrs", ("x",), ("beat",)), [LayerWeights(np.ones((1, 1)), np.ones(1))])
    with pytest.raises(ModelError, match="no stage"):
        Monitor(250, models=trained_models().replaced(stranger))
