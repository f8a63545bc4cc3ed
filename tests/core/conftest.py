import os

import pytest

from multiridge import _objective
from multiridge._core import backends, compiled, loss, whole
from multiridge._core.backends.torch_backend import TorchBackend
from multiridge._core.downdate import Downdate
from multiridge._core.dual import Dual
from multiridge._core.leave_one_out import LeaveOneOut
from multiridge._core.primal import Primal


@pytest.fixture(params=[(43, 7), (23, 41)], ids=["tall", "wide"])
def shape(request):
    return request.param


@pytest.fixture
def kernel():
    if compiled.kernel is None and not os.environ.get("MULTIRIDGE_REQUIRE_KERNEL"):
        pytest.skip("the kernel is not built")
    assert compiled.kernel is not None, "the kernel is not built"
    return compiled.kernel


@pytest.fixture
def general_path(monkeypatch):
    """As if there had been no compiler."""
    monkeypatch.setattr(compiled, "kernel", None)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    try:
        return (yield)
    except ValueError as error:
        if "device='mps' is unknown, or is not available for float64" in str(error):
            pytest.skip("mps has no float64")
        raise


@pytest.fixture(scope="session")
def torch_device(pytestconfig):
    """Where PyTorch works: on the CPU, unless `--device` names a GPU."""
    return pytestconfig.option.device


@pytest.fixture(scope="session", params=["scipy", "torch"])
def device(request, torch_device):
    """A value of the argument `device` for each back end."""
    on_torch = "torch-cpu" if torch_device == "cpu" else torch_device
    return on_torch if request.param == "torch" else "cpu"


@pytest.fixture
def torch_path(monkeypatch, general_path, torch_device):
    """Send all data down the path that devices take."""
    monkeypatch.setattr(backends, "_backend", lambda dtype, _: TorchBackend(dtype, torch_device))


@pytest.fixture(params=["kernel", "general_path", "torch_path"], ids=["kernel", "scipy", "torch"])
def backend(request):
    request.getfixturevalue(request.param)


@pytest.fixture(params=["primal", "dual", "primal downdate", "dual downdate"])
def form(request, monkeypatch):
    """Use this form whatever it costs."""
    direct = Primal if "primal" in request.param else Dual

    def forced(data, splits):
        if splits.is_leave_one_out:
            return LeaveOneOut
        return Downdate if "downdate" in request.param and splits.is_partition else direct

    monkeypatch.setattr(whole, "is_wide", lambda data: direct is Dual)
    monkeypatch.setattr(loss, "choose_form", forced)
    if request.param != "primal":
        monkeypatch.setattr(_objective, "small_loss", lambda *_: None)
