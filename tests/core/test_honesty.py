"""Every output that makes a claim, on every ordinary kind of data.

These few draws allow for their own chance. `accuracy.Honesty` tracks the same rates on many more.
"""

from dataclasses import replace
from functools import cache

import dask.array as da
import numpy as np
import pytest
from scipy.sparse import csr_array

from multiridge._input import sparse
from multiridge.benchmarks.workloads.honesty import claims
from multiridge.benchmarks.workloads.honesty.kinds import KINDS

STORED = {"store_covariance": True, "store_cv_results": True}
every_kind = pytest.mark.parametrize("name", KINDS)


def seeds(name):
    return range({"few rows": 40, "tall, uneven weights": 2}.get(name, 6))


@cache
def fitted(name, effects):
    return list(claims.fits(KINDS[name], seeds(name), effects, **STORED))


@every_kind
@pytest.mark.parametrize("effects", ["none", "strong"])
def test_the_regressors_claims(name, effects):
    fits = fitted(name, effects)
    assert claims.error_over_ridge(fits) < 1.1
    most = 2.5 if name == "skew" else 1.4  # one outlier can double a training set's error
    assert 0.75 < claims.estimate_over_error(fits) < most
    assert 0.75 < claims.left_out_over_error(fits) < most
    assert 0.91 < claims.coverage(fits) < 0.99
    assert claims.false_features(fits, 0 if effects == "none" else 3) < 1


@pytest.mark.parametrize("name", [name for name in KINDS if name != "few rows"])
def test_strong_effects_are_found(name):
    assert claims.true_features(fitted(name, "strong")) == 1


@pytest.mark.parametrize("name", ["plain", "uneven weights", "grouped", "ordered"])
def test_most_effects_of_four_standard_errors_are_found(name):
    assert claims.true_features(claims.fits(KINDS[name], range(6), "clear")) > 0.5


@every_kind
def test_class_probabilities_keep_up_with_logistic_regression(name):
    kind = replace(KINDS[name], n_rows=min(KINDS[name].n_rows, 1000))
    n_draws = 6 if name == "few rows" else 1
    assert claims.log_loss_over_peer(kind, range(n_draws)) < 1.1


@pytest.mark.parametrize("effects", ["none", "strong"])
@pytest.mark.parametrize("name", ["wide", "counts", "grouped", "ordered", "skew", "mixed units"])
def test_sparse_input(name, effects, monkeypatch):
    monkeypatch.setattr(sparse, "_SMALL", -(2**40))
    monkeypatch.setattr(sparse, "_DENSEST", 2)
    fits = list(claims.fits(KINDS[name], range(2), effects, csr_array, **STORED))
    assert claims.error_over_ridge(fits) < 1.1
    assert 0.88 < claims.coverage(fits) < 0.995
    assert claims.false_features(fits, 0 if effects == "none" else 3) < 1
    assert claims.true_features(fits) == (effects == "strong")


@pytest.mark.parametrize("effects", ["none", "strong"])
@pytest.mark.parametrize("name", ["uneven weights", "counts", "many targets", "mixed units"])
def test_dask_input(name, effects):
    fits = list(claims.fits(KINDS[name], range(2), effects, da.from_array))
    assert claims.error_over_ridge(fits) < 1.1
    assert 0.7 < claims.estimate_over_error(fits) < 1.4
    assert claims.false_features(fits, 0 if effects == "none" else 3) < 1
    assert claims.true_features(fits) == (effects == "strong")


@pytest.mark.parametrize("name", ["grouped", "ordered", "uneven weights"])
def test_each_target_by_itself(name):
    kind = replace(KINDS[name], n_targets=3)
    for effects, expected in (("none", []), ("strong", [0, 1, 2])):
        ((model, _),) = claims.fits(kind, [0], effects, per_target=True)
        found = model.inclusion_probabilities_ > claims.SURE
        assert [list(np.flatnonzero(row)) for row in found] == [expected] * 3
