"""The ways to get a gradient: ours, and the baselines that the files in `rivals/` register."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from . import objective, rivals
from .abilities import require
from .cases import Case
from .devices import require_device
from .rivals import _threads as threads

OURS = ["analytic", "analytic-torch"]
BASELINES = rivals.having("prepare")
ALL_METHODS = [*OURS, *BASELINES]
# The largest relative error that `check` allows. Round-off is far below it, and a slip far above.
MOST_ERROR = {"float64": 1e-6, "float32": 1e-2}

_held: dict[str, dict[tuple[object, ...], threads.Pools]] = {}  # by method, and by kind of work


class WrongGradient(rivals.Refusal):
    """A baseline's gradient is not ours."""


class WrongPrecision(WrongGradient):
    """It is not in the precision of the data."""


# A slip of under 1% passes in float32, so a baseline is checked in float64 first, if it has that.
LACKS_FLOAT64 = NotImplementedError, WrongPrecision


def baselines_with(attribute: str) -> list[str]:
    return [name for name, module in BASELINES.items() if getattr(module, attribute, False)]


USUAL = [name for name in BASELINES if name not in baselines_with("ON_REQUEST")]
FOR_FOLDS = ["analytic", *baselines_with("TAKES_FOLDS")]


def require_method(method: str, device: str = "cpu") -> None:
    """Raise NotImplementedError, which asv records as skipped, if the method cannot run here."""
    require("CVObjective")
    require_device(device, "float32")
    if method == "analytic-torch":
        require("CVObjective", "device")
        if device != "cpu":
            raise NotImplementedError("on a GPU, that is the analytic method itself")
    if baseline := BASELINES.get(method):
        rivals.require_needs(baseline)
        if device not in getattr(baseline, "DEVICES", ["cpu"]):
            raise NotImplementedError(f"{method} does not run on {device}")
        if hasattr(baseline, "require"):
            baseline.require(device)


def prepare(method: str, case: Case, built: bool = False) -> Callable[[], np.ndarray]:
    """A call that takes one gradient from the raw data, or, if `built`, from all that λ leaves
    unchanged. Its copy to the host waits for a device. A first call may compile.
    """
    if method in OURS:
        call = objective.prepare(case, built, on_torch=method == "analytic-torch")
    elif method in BASELINES:
        call = (BASELINES[method].prepare_built if built else BASELINES[method].prepare)(case)
    else:
        raise ValueError(f"No file registers {method!r}. The methods are {', '.join(ALL_METHODS)}.")
    if method in _held:
        call = threads.holding(_held[method].get(_work(case, built), ()), call)
    return lambda: _on_host(call())


def choose_threads(method: str, case: Case, built: bool = False) -> None:
    """From now on, `prepare` gives this baseline the BLAS threads that suit such a case best."""
    if case.device != "cpu" or getattr(BASELINES[method], "KEEPS_THREADS", False):
        return
    chosen, work = _held.setdefault(method, {}), _work(case, built)
    if work not in chosen:
        chosen[work] = threads.best_held(prepare(method, case, built))


def gradient(method: str, case: Case) -> np.ndarray:
    """One gradient, set-up included."""
    return prepare(method, case)()


def check(method: str, case: Case, built: bool = False) -> None:
    """Refuse a baseline whose gradient is not ours, in value, shape and precision.

    Each |λ| is raised by a half, since tiny penalties spoil a correct N×N form in float32.
    """
    raised = case.lambdas + case.lambdas / abs(case.lambdas) / 2
    case = replace(case, lambdas=raised)
    ours, theirs = gradient("analytic", case), prepare(method, case, built)()
    if (theirs.shape, theirs.dtype) != (ours.shape, ours.dtype):
        raise (WrongGradient if theirs.dtype == ours.dtype else WrongPrecision)(
            f"{method} is not timed: its gradient is {theirs.dtype} of shape {theirs.shape}, "
            f"and ours is {ours.dtype} of shape {ours.shape}."
        )
    error = np.linalg.norm(theirs - ours) / np.linalg.norm(ours)
    if not error <= MOST_ERROR[ours.dtype.name]:  # which NaN fails too
        raise WrongGradient(
            f"{method} is not timed: at D = {len(ours)} in {ours.dtype}, its gradient differs "
            f"from ours by {error:.2g} of its size."
        )


def _work(case: Case, built: bool) -> tuple[object, ...]:
    folds = case.cv if isinstance(case.cv, int) else len(case.cv)
    return case.X.shape, case.Y.shape, case.X.dtype, folds, case.gammas, built


def _on_host(grad: ArrayLike) -> np.ndarray:
    return grad.detach().cpu().numpy() if hasattr(grad, "detach") else np.asarray(grad)
