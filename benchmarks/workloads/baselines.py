"""The ways to get a gradient: ours and the baselines. Each loads its library on first use."""

import shutil
import sysconfig
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import multiridge

from .abilities import has, require
from .cases import Case
from .devices import require_device, require_jax

METHODS = ["analytic", "autograd", "autograd-same-form"]  # for any folds
COMPILED = ["jax", "jax-plain", "torch-compile"]  # for one split
BASELINES = [*METHODS[1:], *COMPILED]
ALL_METHODS = [*METHODS, "analytic-torch", *COMPILED]

Gradient = Callable[[], np.ndarray]


def require_method(method: str, device: str = "cpu") -> None:
    """Raise NotImplementedError, which asv records as skipped, if the method cannot run here."""
    require_device(device, "float32")
    if method == "analytic-torch" and device != "cpu":
        raise NotImplementedError("on a GPU, that is the analytic method itself")
    if method.startswith("jax"):
        require_jax(device)
    if method == "torch-compile":
        _require_compiler(device)
    if method == "analytic-torch":
        require("CVObjective", "device")


def _require_compiler(device: str) -> None:
    if device == "cuda" and not find_spec("triton"):
        raise NotImplementedError("torch.compile needs Triton for CUDA")
    if not any(map(shutil.which, ("g++", "clang++", "cl"))):
        raise NotImplementedError("torch.compile needs a C++ compiler")
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        raise NotImplementedError("torch.compile needs Python's headers")


def prepare(method: str, case: Case, built: bool = False) -> Gradient:
    """A call that takes one gradient from the raw data, or, if `built`, from all that λ leaves
    unchanged. Its copy to the host waits for a device. A first call may compile.
    """
    call: Callable[[], Any]
    if method.startswith("jax"):
        from .autodiff import compiled_jax

        call = compiled_jax.prepare(method, case, built)
    elif method in ("autograd-same-form", "torch-compile"):
        from .autodiff import same_form

        call = same_form.prepare(case, built, compiled=method in COMPILED)
    else:
        call = _of_objective(method, case, built)
    return lambda: _on_host(call())


def gradient(method: str, case: Case) -> np.ndarray:
    """One gradient, set-up included."""
    return prepare(method, case)()


def _of_objective(method: str, case: Case, built: bool) -> Callable[[], Any]:
    # A set-up on SciPy would leave its threads spinning against PyTorch's, and so slow autograd.
    is_on_torch = method != "analytic" and case.device == "cpu" and has("CVObjective", "device")
    newer: dict[str, Any] = {"device": "torch-cpu"} if is_on_torch else {}
    if case.fit_intercept:
        newer["fit_intercept"] = True
    options = {"method": method} if method == "autograd" else {}
    build = partial(multiridge.CVObjective, case.X, case.Y, cv=case.cv, gammas=case.gammas, **newer)
    if not built:
        return lambda: build().value_and_grad(case.lambdas, **options)[1]
    objective = build()
    objective.value_and_grad(case.lambdas, **options)  # the first call makes the sums
    return lambda: objective.value_and_grad(case.lambdas, **options)[1]


def _on_host(grad: Any) -> np.ndarray:
    return grad.detach().cpu().numpy() if hasattr(grad, "detach") else np.asarray(grad)
