import os
import time
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import scale

from multiridge.benchmarks import accuracy
from multiridge.benchmarks.workloads import classification, peers, problems
from multiridge.reports.paper import experiments

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@pytest.mark.parametrize("n_targets", [1, 2])
@pytest.mark.parametrize("name", peers.PEERS)
def test_every_peer_nears_the_oracle_on_an_easy_problem(name, n_targets):
    problem = problems.gaussian(0, 200, 6, n_targets=n_targets)
    assert 0.0099 <= problem.error(peers.PEERS[name](problem)) < 0.012


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("n_features", [20, 60])
def test_the_ridge_grid_picks_what_a_literal_search_would(n_features, fit_intercept):
    problem = problems.gaussian(0, 40, n_features, snr_db=5)
    X, y = problem.X + 1, problem.y + 30

    def score(alpha):
        model = Ridge(alpha, fit_intercept=fit_intercept)
        return cross_val_score(model, X, y, cv=peers.FOLDS, scoring="neg_mean_squared_error").mean()

    best, step = peers.ridge_grid(X, y, fit_intercept).alpha, 10 ** (9 / 999)
    assert score(best) > max(score(best * factor) for factor in (0.1, 1 / step, step, 10))


def test_lasso_is_not_left_at_the_end_of_its_path_on_collinear_spectra():
    meats = problems.outer_fold(0, "meats")
    X, protein = scale(meats.X), meats.y[:, 2]
    fits = peers.lasso(X, protein), LassoCV(cv=peers.FOLDS).fit(X, protein)
    ours, stock = (fit.mse_path_.mean(axis=1).min() for fit in fits)
    assert ours < 0.8 * stock


def test_a_peer_is_fitted_once_until_its_conditions_change(tmp_path, monkeypatch):
    fits = []
    monkeypatch.setenv("MULTIRIDGE_CACHE", str(tmp_path))
    monkeypatch.setattr(
        accuracy, "fit_and_time", lambda *a: fits.append(a) or peers.fit_and_time(*a)
    )

    def new_run(method):
        accuracy._score.cache_clear()
        return accuracy.Accuracy().track_error(method, "diabetes")

    assert new_run("ridge") == new_run("ridge") == pytest.approx(0.5, abs=0.05)
    assert len(fits) == accuracy.N_DRAWS
    monkeypatch.setattr(accuracy, "_peer_conditions", lambda _: ["another scikit-learn"])
    new_run("ridge")
    assert len(fits) == 2 * accuracy.N_DRAWS
    assert new_run("multiridge-paper") == new_run("multiridge-paper")
    assert len(fits) == 4 * accuracy.N_DRAWS


def test_the_oracle_is_skipped_where_the_truth_is_unknown():
    with pytest.raises(NotImplementedError):
        accuracy.Accuracy().setup("oracle", "meats")


@pytest.mark.parametrize("fit", ["ridge", "lasso", "elastic-net", "multiridge-neither"])
def test_fold_models_keep_the_tuned_penalties(fit):
    problem = problems.gaussian(0, 40, 50, informative=0.1, snr_db=10)
    X, y = problem.X, problem.y / problem.y.std()
    tuned = experiments.LPV_FITS[fit](X, y, fit_intercept=False)
    again = experiments._as_tuned(tuned).fit(X, y)
    np.testing.assert_allclose(again.predict(X), tuned.predict(X), atol=1e-3)


def running_programs():
    for link in Path("/proc").glob("[0-9]*/exe"):
        with suppress(OSError):
            yield Path(os.readlink(link)).name


@pytest.mark.skipif(not find_spec("bbai"), reason="bbai is not installed")
def test_bbai_leaves_no_solver_spinning():
    fold = classification.outer_fold(*classification.load("wine"), 0)
    assert fold.error(classification.METHODS["bbai"](fold)) == pytest.approx(0.069, abs=0.005)
    time.sleep(0.2)  # for the signal to arrive
    assert "bbai" not in running_programs()
