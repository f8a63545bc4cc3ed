"""The suites' problems under pytest-benchmark. They run only with `pytest --benchmark-only`."""

import numpy as np
import pytest

from multiridge.benchmarks.gradient import (
    DEVICES,
    DTYPES,
    N_FEATURES,
    Built,
    floor_of,
    is_slow,
    prepared,
)
from multiridge.benchmarks.harness.measure import settle
from multiridge.benchmarks.scaling import FITS
from multiridge.benchmarks.workloads.baselines import ALL_METHODS, require_method
from multiridge.benchmarks.workloads.cases import regression

pytestmark = pytest.mark.benchmark(max_time=0.2, min_rounds=3)


def time_gradient(benchmark, method, n_features, dtype="float64", device="cpu", built=False):
    try:
        require_method(method, device)
        call = prepared(method, n_features, dtype, device, built)
    except NotImplementedError as missing:
        pytest.skip(str(missing))
    benchmark.group = f"{'built' if built else 'gradient'}, D = {n_features:6}, {dtype}"
    settle()
    grad = benchmark.pedantic(call) if is_slow(method, n_features, device) else benchmark(call)
    assert grad.shape == (n_features,) and np.isfinite(grad).all()


@pytest.mark.timing("gradient.Gradient.time_gradient", "Time of one gradient")
@pytest.mark.parametrize("method", ALL_METHODS)
@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n_features", N_FEATURES)
def test_gradient(benchmark, method, n_features, dtype, device):
    time_gradient(benchmark, method, n_features, dtype, device)


@pytest.mark.timing("gradient.Built.time_gradient", "Time of one gradient of a built objective")
@pytest.mark.parametrize("method", Built.params[0])
@pytest.mark.parametrize("n_features", N_FEATURES)
def test_gradient_of_a_built_objective(benchmark, method, n_features):
    time_gradient(benchmark, method, n_features, built=True)


@pytest.mark.timing("gradient.Floor.time_floor", "Time of the bare syrk and potrf")
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n_features", N_FEATURES)
def test_floor(benchmark, n_features, dtype):
    benchmark.group = f"gradient, D = {n_features:6}, {dtype}"
    settle()
    benchmark(floor_of(n_features, dtype))  # raises if the factor stops early


@pytest.mark.timing("test_fit", "Time of a whole fit, N = 200, D = 50")
@pytest.mark.parametrize("method", FITS)
def test_fit(benchmark, method):
    X, y = regression(200, 50)
    benchmark.group = "whole fit, N = 200, D = 50"
    settle()
    model = benchmark(FITS[method], X, y)
    assert np.mean((model.predict(X) - y) ** 2) < y.var() / 2
