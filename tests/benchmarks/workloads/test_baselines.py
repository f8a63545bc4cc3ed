"""The compiled baselines, the built ones, and the counts of a device's traffic."""

from contextlib import ExitStack
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
import torch

from multiridge._core import loss
from multiridge.benchmarks import device
from multiridge.benchmarks.harness.measure import relative_error
from multiridge.benchmarks.workloads.autodiff import same_form
from multiridge.benchmarks.workloads.baselines import (
    baselines_with,
    gradient,
    prepare,
    require_method,
)
from multiridge.benchmarks.workloads.cases import five_folds, normal_case, second_example
from multiridge.benchmarks.workloads.traffic import Traffic


def skip_if_missing(check, *arguments):
    try:
        check(*arguments)
    except NotImplementedError as missing:
        pytest.skip(str(missing))


@pytest.fixture
def quick_jax():
    """The formulas are tested, and XLA takes longer to optimize them than they take to run."""
    with ExitStack() as undo:
        if find_spec("jax"):
            from jax import config

            name = "jax_disable_most_optimizations"
            undo.callback(config.update, name, config.read(name))
            config.update(name, True)
        yield


@pytest.mark.usefixtures("quick_jax")
@pytest.mark.parametrize("method", ["analytic-torch", *baselines_with("prepare_built")])
@pytest.mark.parametrize(("n_features", "built"), [(7, False), (7, True), (60, True)])
def test_every_method_computes_the_same_gradient(method, n_features, built, monkeypatch):
    skip_if_missing(require_method, method)
    # Tracing is tested. Building the kernels would take many seconds.
    traced = torch.compile(same_form._loss, fullgraph=True, backend="eager")
    monkeypatch.setattr(same_form, "_compiled_loss", lambda: traced)
    pairs = [(np.arange(20), np.arange(20, 30))]
    case = replace(normal_case(30, n_features, 3, pairs), gammas=(0.5, 2.0))
    call = prepare(method, case, built)
    for got in (call(), call()):
        assert relative_error(got, gradient("autograd", case)) < 1e-8


@pytest.mark.usefixtures("quick_jax")
@pytest.mark.parametrize(
    ("n_features", "work", "dtype"),
    [(7, "built", "f8"), (7, "folds", "f4"), (60, "split", "f8"), (60, "folds", "f8")],
)
def test_every_way_in_jax_computes_the_same_gradient(n_features, work, dtype):
    skip_if_missing(require_method, "jax")
    from multiridge.benchmarks.workloads.autodiff.fastest_jax import candidates

    case = normal_case(30, n_features, 3, [(np.arange(20), np.arange(20, 30))])
    case = five_folds(case) if work == "folds" else case
    want = gradient("autograd", case)
    X, Y, lambdas = (values.astype(dtype) for values in (case.X, case.Y, case.lambdas))
    found = [way() for way in candidates(replace(case, X=X, Y=Y, lambdas=lambdas), work == "built")]
    assert {got.dtype for got in found} == {np.dtype(dtype)}
    assert max(relative_error(got, want) for got in found) < {"f4": 1e-4, "f8": 1e-8}[dtype]


def test_jax_stays_in_float32():
    skip_if_missing(require_method, "jax")
    assert gradient("jax", second_example(10, "float32")).dtype == np.float32


def test_traffic_counts_what_a_gpu_would_copy_and_wait_for():
    with Traffic() as traffic:
        values = torch.as_tensor(np.ones(3))[np.arange(2)] * torch.tensor(2.0)
        assert (traffic.copies, traffic.waits) == (3, 0)
        bool(values[values > 0].sum()), values.cpu().numpy(), torch.as_tensor(values) + 1
    assert (traffic.copies, traffic.waits) == (3, 3)


@pytest.mark.parametrize("form", device.FORMS)
@pytest.mark.parametrize("folds", device.Step.params[0])
def test_a_steps_traffic_is_that_of_the_named_form_and_does_not_grow_with_the_data(
    folds, form, monkeypatch
):
    suite, chosen, choose = device.Step(), set(), loss.choose_form
    skip_if_missing(suite.setup, folds, form)

    def spy(data, *arguments):
        made = choose(data, *arguments)
        chosen.add(made.__name__.lower() if hasattr(data, "X") else "blocks")
        return made

    monkeypatch.setattr(loss, "choose_form", spy)
    monkeypatch.setattr(device, "_STEPS", 3)  # the fewest at which one call more is rounded away
    counts = suite.track_copies(folds, form), suite.track_waits(folds, form)
    if not form.startswith("large"):
        n_rows, n_features, n_folds = device.FORMS[form]
        monkeypatch.setitem(device.FORMS, "larger", (n_rows * 5 // 4, n_features * 5 // 4, n_folds))
        # A downdate checks some folds again, according to their values.
        slack = 0.1 if form == "downdate" else 0
        assert device._per_step.__wrapped__(folds, "larger") == pytest.approx(counts, rel=slack)
    assert chosen == {"leaveoneout" if folds == "leave-one-out" else form.removeprefix("large ")}
