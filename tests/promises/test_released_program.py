"""A program written against the release runs with the same answers, and its pickles open whole."""

import inspect
import json
import pickle
from operator import attrgetter
from pathlib import Path

import numpy as np
import program
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone

import multiridge

RELEASED = Path(__file__).with_name("released")
SIGNATURES = {
    (path.stem, method): parameters
    for path in sorted(RELEASED.glob("signatures*.json"))
    for method, parameters in json.loads(path.read_bytes()).items()
}
ANSWERS = {
    name: {key: np.array(value, dtype) for key, (dtype, value) in found.items()}
    for name, found in json.loads((RELEASED / "answers.json").read_bytes()).items()
}
FITS = program.EXACT_FITS | program.DEFAULT_FITS


def unpickled(name):
    return pickle.loads((RELEASED / "objects.pickle").read_bytes())[name]


def assert_same_answers(found, name):
    for key, expected in ANSWERS[name].items():
        round_off = 1e-4 if "float32" in name + key else 1e-8
        actual, size = np.asarray(found[key]), abs(np.nan_to_num(expected)).max()
        np.testing.assert_allclose(actual, expected, 0, round_off * size, err_msg=key, strict=True)


def assert_about_as_good(found, name):
    expected = ANSWERS[name]
    for key in expected.keys() - {"history_"}:
        actual = np.asarray(found[key])
        assert (actual.shape, actual.dtype.kind) == (expected[key].shape, expected[key].dtype.kind)
    assert found["coef_"].dtype == expected["coef_"].dtype
    assert found["history_"].shape == (found["n_iter_"],)
    assert 1 - found["score"] < 1.2 * (1 - expected["score"])
    # Only three columns have an effect, which one penalty for all would not show.
    penalties = np.asarray(found["lambdas_"])
    assert penalties[3:].max() > 3 * penalties[:3].min()
    if np.isfinite(expected["cv_error_"]):
        assert 0.5 < found["cv_error_"] / expected["cv_error_"] < 2


def assert_fits_as_released(model, name):
    data = FITS[name][1]
    check = assert_same_answers if name in program.EXACT_FITS else assert_about_as_good
    if name == "descent, leave-one-out":
        return assert_upgrade_keeps_the_common_scale_of_the_targets(model, name)
    check(program.describe(model.fit(*data), *data), name)


def assert_upgrade_keeps_the_common_scale_of_the_targets(model, name):
    """Each target is now scaled alone. CHANGELOG.md gives this way back to the released answer."""
    X, Y = FITS[name][1]
    scale = np.sqrt(Y.var(0).mean())
    model.set_params(standardize=False).fit(X / X.std(0), Y / scale)
    for key in ("lambdas_", "history_"):
        np.testing.assert_allclose(getattr(model, key), ANSWERS[name][key], 1e-8)
    np.testing.assert_allclose(scale * model.coef_ / X.std(0), ANSWERS[name]["coef_"], 1e-7)


@pytest.mark.parametrize(("release", "method"), SIGNATURES)
def test_arguments_keep_their_names_places_and_defaults(release, method):
    parameters = inspect.signature(attrgetter(method)(multiridge)).parameters.values()
    today = [[each.name, each.kind.name, repr(each.default)] for each in parameters]
    released = SIGNATURES[release, method]
    positional = [each for each in released if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert today[: len(positional)] == positional
    assert [each for each in released if each not in today] == []


@pytest.mark.parametrize("name", program.EXAMPLES)
def test_examples_give_the_same_answers(name):
    found = program.EXAMPLES[name]()
    if name == "displays":  # which now rank by importance. CHANGELOG.md gives this way back.
        lambdas = program.descent().fit(program.FRAME, program.y).lambdas_
        display = multiridge.PenaltyDisplay(lambdas, "vwxyz")
        found["penalties"] = display.plot(Figure().subplots(), max_features=3).line_.get_xydata()
    assert_same_answers(found, name)


@pytest.mark.parametrize("name", FITS)
def test_fits_give_the_same_answers(name):
    assert_fits_as_released(clone(FITS[name][0]), name)


@pytest.mark.parametrize("name", FITS)
def test_a_pickled_estimator_keeps_its_fit(name):
    model, data = unpickled(name), FITS[name][1]
    assert_same_answers(program.describe(model, *data), name)
    assert_same_answers(program.describe(pickle.loads(pickle.dumps(model)), *data), name)
    assert list(getattr(model, "feature_names_in_", [])) == list(getattr(data[0], "columns", []))
    multiridge.PenaltyDisplay.from_estimator(model, ax=Figure().subplots())
    assert list(model.summary()["importance"]) == sorted(model.feature_importances_, reverse=True)


def test_a_pickled_estimator_splits_its_predictions_and_its_score_by_group():
    name = "descent, every option"
    model, (X, Y, _) = unpickled(name), FITS[name][1]
    parts, shares = model.predict_by_group(X), model.score_by_group(X, Y)
    assert list(parts) == list(shares) == ["p", "q", "r"]
    np.testing.assert_allclose(sum(parts.values()) + model.intercept_, model.predict(X))
    np.testing.assert_allclose(sum(shares.values()).mean(), ANSWERS[name]["score"])


@pytest.mark.parametrize("name", [*FITS, "unfitted"])
def test_a_pickled_estimator_gets_the_defaults_of_newer_arguments(name):
    model, written_today = unpickled(name), FITS[name][0] if name in FITS else program.descent()
    assert repr(model) == repr(clone(model)) == repr(written_today)
    assert repr(model.get_params()) == repr(written_today.get_params())


@pytest.mark.parametrize("name", ["ridge, every option", "descent, every option", "default"])
def test_a_pickled_estimator_can_be_refitted(name):
    assert_fits_as_released(unpickled(name), name)


@pytest.mark.parametrize("name", ["history", "penalties"])
def test_a_pickled_display_can_be_plotted(name):
    line = unpickled(name).plot(Figure().subplots()).line_
    np.testing.assert_array_equal(line.get_xydata(), ANSWERS["displays"][f"given {name}"])
