import pytest
import torch

from multiridge import _linalg
from multiridge._linalg.torch_backend import TorchBackend
from multiridge._solvers import choice, whole
from multiridge._solvers.downdate import Downdate
from multiridge._solvers.dual import Dual
from multiridge._solvers.primal import Primal


@pytest.fixture(params=[(43, 7), (23, 41)], ids=["tall", "wide"])
def shape(request):
    return request.param


@pytest.fixture
def torch_path(monkeypatch):
    """Send CPU data down the path that devices take."""
    monkeypatch.setattr(
        _linalg,
        "backend_for",
        lambda dtype, device=None: TorchBackend(dtype, torch.device(device or "cpu")),
    )


@pytest.fixture(params=["scipy", "torch"])
def backend(request):
    if request.param == "torch":
        request.getfixturevalue("torch_path")


@pytest.fixture(params=["primal", "dual", "primal downdate", "dual downdate"])
def form(request, monkeypatch):
    """Use this form whatever it costs."""
    direct = Primal if "primal" in request.param else Dual

    def forced(data, splits, once=False):
        return Downdate if "downdate" in request.param and splits.is_partition() else direct

    monkeypatch.setattr(whole, "is_wide", lambda data: direct is Dual)
    monkeypatch.setattr(choice, "cheaper_form", forced)
