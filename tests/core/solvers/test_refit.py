import numpy as np
import pytest
from oracle import regression, relative_error

from multiridge import CVObjective, MultiRidge
from multiridge._solvers import refit, svd


def tied(n_rows, n_features):
    """Columns of unlike sizes, two of which are sums of others."""
    X, y, _ = regression(n_rows, n_features)
    X = np.round(64 * X) / 64 * 2.0 ** (np.arange(n_features) % 4)
    X[:, 0], X[:, 1] = 4 * X[:, 2], X[:, 3] + X[:, 4]
    return X, y


@pytest.mark.parametrize("size", [(12, 30), (40, 8)], ids=["wide", "tall"])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-8), ("f4", 1e-4)])
@pytest.mark.parametrize("unit", [2.0**-20, 1, 2.0**30])
def test_no_penalty_gives_the_minimum_norm(size, intercept, dtype, tolerance, unit, backend):
    X, y = tied(*size)
    want = np.linalg.pinv(X - intercept * X.mean(0), rcond=1e-10) @ y / unit
    model = MultiRidge(0, intercept, standardize=False).fit((unit * X).astype(dtype), y)
    assert relative_error(model.coef_, want) < tolerance


def test_so_do_rows_too_many_to_stack(monkeypatch, backend):
    monkeypatch.setattr(refit, "_LARGEST_SYSTEM", 100)
    X, y = tied(40, 8)
    want = np.linalg.pinv(X - X.mean(0), rcond=1e-10) @ y
    assert relative_error(MultiRidge(0, standardize=False).fit(X, y).coef_, want) < 1e-7


@pytest.mark.parametrize("name", ["svd", "lstsq"])
def test_a_driver_that_does_not_converge_gives_way_to_another(monkeypatch, name):
    routine, drivers = getattr(svd, name), []

    def stalling(*arguments, **options):
        drivers.append(options.get("lapack_driver"))
        if not drivers[-1]:
            raise np.linalg.LinAlgError("SVD did not converge")
        return routine(*arguments, **options)

    monkeypatch.setattr(svd, name, stalling)
    X, y = tied(40, 8)
    want = np.linalg.pinv(X - X.mean(0), rcond=1e-10) @ y
    assert relative_error(MultiRidge(0, standardize=False).fit(X, y).coef_, want) < 1e-8
    assert len(drivers) == 2


@pytest.mark.parametrize("cv", [3, 12])
def test_the_loss_at_zero_is_its_limit(cv, backend):
    objective = CVObjective(*tied(12, 30), cv, fit_intercept=True)
    assert objective(0.0) == pytest.approx(objective(1e-7), rel=1e-7)


def test_columns_that_nearly_agree_are_no_tie():
    X, y, _ = regression(40, 3)
    X[:, 1] = X[:, 0] + 1e-8 * X[:, 1]
    model = MultiRidge(0, fit_intercept=False, standardize=False).fit(X, y)
    assert relative_error(model.coef_, np.linalg.lstsq(X, y)[0]) < 1e-6


@pytest.mark.parametrize("size", [(12, 30), (40, 8)], ids=["wide", "tall"])
@pytest.mark.parametrize("tiny", [1e-13, 1e-11, 1e-9])
def test_equal_columns_with_tiny_penalties_share_by_their_variances(size, tiny, backend):
    X, y, _ = regression(*size)
    lambdas = np.r_[0, np.ones(size[1] - 1)]
    whole = MultiRidge(lambdas).fit(X, y).coef_
    model = MultiRidge([2 * tiny, tiny, *lambdas[1:]]).fit(np.c_[X[:, 0], X], y)
    assert relative_error(model.coef_, np.r_[0.2 * whole[0], 0.8 * whole[0], whole[1:]]) < 1e-5
