import pytest
import torch

from multiridge import _linalg, _loss
from multiridge._dual import Dual
from multiridge._linalg_torch import TorchBackend
from multiridge._primal import Primal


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


@pytest.fixture(params=[Primal, Dual])
def form(request, monkeypatch):
    monkeypatch.setattr(_loss, "cheaper_form", request.param)
