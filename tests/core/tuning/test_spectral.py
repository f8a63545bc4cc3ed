"""The parts of the spectral engine, against refits that leave each row out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from multiridge import MultiRidge
from multiridge._core import Rows
from multiridge._tuning.spectral import blend
from multiridge._tuning.spectral.learned import propagation
from multiridge._tuning.spectral.learned.screening import Screening
from multiridge._tuning.spectral.partialled import Partialled
from multiridge._tuning.spectral.posterior import posterior
from multiridge._tuning.spectral.sample import HOST, Sample
from multiridge._tuning.spectral.spectrum import Spectrum
from multiridge._tuning.spectral.unseen import LeftOutRidge
from multiridge._tuning.task import Task


def draw(n_rows, n_features, n_targets=1, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    return X, X[:, :3] @ rng.normal(size=(3, n_targets)) + rng.normal(size=(n_rows, n_targets))


def decompose(X, Y):
    """With an intercept, rows of equal weight and scales of 1. The targets are one problem."""
    n, D = X.shape
    data = Rows(HOST, np.c_[X, np.ones(n)], Y, np.ones(n), True)
    columns = np.arange(D + 1)
    task = Task(data, 5, None, columns, columns < D, [1.0], 0.0, np.random.RandomState(0))
    sample = Sample.of(data, data.weights)
    return Spectrum(Partialled(sample, task), np.ones(D + 1)), sample.Y[None]


def refitted(X, Y, variances):
    """Each row's residual under a fit without it, shaped and scaled as the engine's are."""
    n = len(X)
    residuals = []
    for i, kept in enumerate(~np.eye(n, dtype=bool)):
        model = MultiRidge((n / (n - 1) / variances(kept)) ** 0.5, standardize=False)
        residuals.append(Y[i] - model.fit(X[kept], Y[kept]).predict(X[[i]])[0])
    return np.transpose(residuals)[None] / n**0.5


def test_leave_one_out_is_exact_for_ridge(shape):
    X, Y = draw(*shape, n_targets=2)
    got = LeftOutRidge(*decompose(X, Y)).residuals(np.array([[4.0]]))
    assert_allclose(got, refitted(X, Y, lambda kept: 4.0), atol=1e-9)


def test_screenings_leave_one_out_allows_for_each_rows_part_in_the_variances():
    X, Y = draw(40, 300)

    def screen(kept):
        spectrum, targets = decompose(X[kept], Y[kept])
        spectrum.likely_strength = lambda _: np.array([[3.0]])
        return Screening(spectrum, spectrum, targets)

    whole = screen(slice(None))
    exact = (refitted(X, Y, lambda kept: screen(kept).variances[0]) ** 2).sum()
    fixed = (refitted(X, Y, lambda kept: whole.variances[0]) ** 2).sum()
    assert fixed < 0.9 * exact
    assert abs((whole.leave_one_out() ** 2).sum() - exact) < (exact - fixed) / 2


def test_the_indicator_of_one_row_is_not_credited_with_that_rows_outlier():
    X, Y = draw(40, 100)
    X[:, -1] = 6 * (np.arange(40) == 0)
    Y[0] += 30
    (variances,) = propagation.Propagation(*decompose(X, Y), 100, False).variances
    assert variances[-1] < 2 * np.median(variances)


def test_propagations_leave_one_out_does_not_flatter_it_on_rare_columns():
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((40, 200)) < 0.05)
    X = X[:, X.sum(0) > 1]  # so that no refit meets an empty column
    Y = rng.lognormal(size=(40, 1))

    def fit(kept):
        return propagation.Propagation(*decompose(X[kept], Y[kept]), 100, False)

    exact = (refitted(X, Y, lambda kept: fit(kept).variances[0]) ** 2).sum()
    assert (fit(slice(None)).leave_one_out() ** 2).sum() > 0.7 * exact


@pytest.mark.parametrize("n_features", [10, 200])
def test_problems_in_one_batch_are_independent(n_features):
    spectrum, Y = decompose(*draw(40, n_features, 3))
    spectrum.likely_strength = lambda targets: np.ones((len(targets.rotated), 1))  # it pools them

    def variances(Y):
        return propagation.Propagation(spectrum, Y, 3, False).variances

    apart = np.vstack([variances(y[None, None]) for y in Y[0]])
    assert_allclose(variances(Y[0][:, None]), apart, rtol=1e-7)


def test_one_problems_posterior_is_bayes_rule():
    found = posterior(-2 * np.log([[0.1, 0.3]]), np.array([2.0, 1.0]))
    assert_allclose(found.weights, [[0.4, 0.6]])


def test_a_problem_with_no_evidence_follows_the_others():
    deviances = np.array([[0.0, 0]] + [[0, 20]] * 50)
    assert posterior(deviances).weights[0, 0] > 0.9


def test_with_much_evidence_the_shares_weigh_independent_errors_by_their_precision():
    grid = blend.share_grid(3)
    deviances = 1e4 * np.log(grid**2 @ [1, 2, 2])
    assert_allclose(blend.mean_shares(deviances[None], grid, 0), [[0.5, 0.25, 0.25]], atol=1e-6)


def test_only_a_row_that_every_candidate_misses_is_weighed_down():
    residuals = np.ones((2, 1, 1, 100))
    residuals[:, ..., 0] = 30
    residuals[0, ..., 1] = 30
    tempered = blend.temper(residuals, 100)[0, 0, 0]
    assert tempered[0] < 7
    assert tempered[1] > 29
