"""The classifiers and the error bars that commit 143e20f pickled open whole."""

import pickle

import numpy as np
import pytest
from uncertain_fits import FITS, FIXTURE, attributes, predictions

ENTRIES = pickle.loads(FIXTURE.read_bytes())


@pytest.mark.parametrize("name", FITS)
def test_a_pickled_fit_gives_the_same_answers(name):
    stored, fitted, expected = ENTRIES[name]
    model, rows = pickle.loads(stored), FITS[name][1][0]
    round_off = 1e-5 if "float32" in name else 1e-9
    for each in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_equal(attributes(each), fitted)
        for got, want in zip(predictions(each, rows), expected, strict=True):
            np.testing.assert_allclose(got, want, round_off, strict=True)
        assert each.summary()["importance"].iloc[0] == each.feature_importances_.max()


@pytest.mark.parametrize("name", ["three classes, every option", "error bars, per target"])
def test_a_pickled_fit_can_be_refitted(name):
    model, data = FITS[name]
    refitted = pickle.loads(ENTRIES[name][0]).fit(*data)
    np.testing.assert_allclose(
        predictions(refitted, data[0])[1], predictions(model.fit(*data), data[0])[1]
    )
