"""The objectives, per-target fits and covariate fits that commit 73759c7 pickled open whole."""

import pickle

import numpy as np
import pytest
from later_objects import FIXTURE, OBJECTIVES, fit_answers, fits, objective_answers
from matplotlib.figure import Figure
from program import FRAME, Y

ENTRIES = pickle.loads(FIXTURE.read_bytes())


@pytest.mark.parametrize("state", ["unused", "used"])
@pytest.mark.parametrize("device", ["cpu", "torch-cpu"])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_a_pickled_objective_gives_the_same_answers(name, device, state):
    stored, expected = ENTRIES[name, device, state]
    objective = pickle.loads(stored)
    round_off = 1e-4 if name == "float32" else 1e-9
    for each in (objective, pickle.loads(pickle.dumps(objective))):
        found = objective_answers(each, OBJECTIVES[name][0].shape[1])
        for got, want in zip(found, expected, strict=True):
            assert (type(got), got.dtype) == (type(want), want.dtype)
            np.testing.assert_allclose(got, want, 0, round_off * float(abs(want).max()))


@pytest.mark.parametrize("name", fits())
def test_a_pickled_fit_keeps_its_attributes_and_can_be_refitted(name):
    stored, expected = ENTRIES[name]
    model = pickle.loads(stored)
    found = fit_answers(model)
    np.testing.assert_allclose(found.pop("predict"), expected["predict"], 1e-12)
    np.testing.assert_equal(found | {"predict": expected["predict"]}, expected)
    assert list(model.summary()["penalty"].loc[list(FRAME)].T.to_numpy().flat) == list(
        model.lambdas_.flat
    )
    if getattr(model, "feature_groups", None):
        assert np.mean(sum(model.score_by_group(FRAME, Y).values())) == pytest.approx(
            model.score(FRAME, Y)
        )
    assert model.fit(FRAME, Y).lambdas_.shape == expected["lambdas_"].shape


def test_a_pickled_map_of_penalties_can_be_plotted():
    stored, table = ENTRIES["map of penalties"]
    image = pickle.loads(stored).plot(Figure().subplots()).image_
    assert sorted(image.get_array().ravel()) == sorted(table.ravel())
