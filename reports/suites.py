"""What the dashboard knows of this project's own suites. Any other benchmark is shown plainly."""

from dataclasses import dataclass, field

from .table import Case

GRADIENT_TIME = "gradient.Gradient.time_gradient"
FLOOR_TIME = "gradient.Floor.time_floor"
DIFFERENCE = "gradient.Agreement.track_difference"
FLOAT32_ERROR = "gradient.Precision.track_float32_error"
FLOOR_RATIO = "ratios.Floor.track_ratio"
AUTOGRAD_RATIO = "ratios.Autograd.track_ratio"
REFERENCE = "reference.Reference.time_workload"
REFERENCE_CASE: Case = (("workload", "blas"),)
BASELINES = {
    "autograd": "autograd through the D×D solve",
    "autograd-same-form": "autograd through the same form",
}


@dataclass(frozen=True)
class Target:
    """A bound on the worst of the cases that match `where`. A speed-up is one over the value."""

    text: str
    benchmark: str
    at_most: float
    where: dict[str, str] = field(default_factory=dict)
    is_speedup: bool = False


def _floor(n_features: int, at_most: float) -> Target:
    where = {"n_features": str(n_features), "dtype": "float64"}
    return Target(f"Gradient over the floor, D = {n_features:,}", FLOOR_RATIO, at_most, where)


def _autograd(baseline: str, n_features: int | None, speedup: float) -> Target:
    where = {"baseline": baseline} | ({"n_features": str(n_features)} if n_features else {})
    size = f"D = {n_features:,}" if n_features else "at the worst D"
    text = f"Speed-up over {BASELINES[baseline]}, {size}"
    return Target(text, AUTOGRAD_RATIO, 1 / speedup, where, is_speedup=True)


TARGETS = [
    _floor(1000, 1.5),
    _floor(10_000, 1.3),
    _autograd("autograd", None, 2),
    _autograd("autograd", 3162, 10),
    _autograd("autograd", 10_000, 100),
    _autograd("autograd-same-form", 10_000, 4),
    *(
        Target(
            f"Speed-up of float32 over float64, D = {n:,}",
            "ratios.Float32.track_ratio",
            1 / 1.5,
            {"n_features": str(n)},
            is_speedup=True,
        )
        for n in (1000, 10_000)
    ),
    Target("Error of float32, at the worst D", FLOAT32_ERROR, 2e-5, {"method": "analytic"}),
    Target("Time at D = 100,000 over time at 10,000", "ratios.Wide.track_time_ratio", 12),
    Target("Extra memory over the size of X, D = 100,000", "ratios.Wide.track_memory_ratio", 0.5),
    *(
        Target(
            f"One step of the paper's recipe over the 5-fold floor, D = {n:,}",
            "ratios.RecipeStep.track_ratio",
            1.6,
            {"n_features": str(n)},
        )
        for n in (500, 1400)
    ),
    *(
        Target(
            f"Leave-one-out over 5 folds, {shape} data",
            "ratios.LeaveOneOut.track_ratio",
            2,
            {"shape": shape},
        )
        for shape in ("tall", "wide")
    ),
    Target(
        "300 steps over RidgeCV, N = 1,000,000",
        "ratios.TallFit.track_ratio",
        1,
        {"n_rows": "1000000"},
    ),
]


def is_our_method(method: str) -> bool:
    return method == "analytic" or method.startswith("multiridge")


def is_ours(benchmark: str, case: Case) -> bool:
    """False for a baseline or a peer, whose result no commit of ours can change."""
    if not benchmark.startswith(("gradient.", "scaling.", "accuracy.")):
        return True
    return benchmark != FLOOR_TIME and is_our_method(dict(case).get("method", "analytic"))
