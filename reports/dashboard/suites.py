"""What the dashboard knows of this project's own suites. Any other benchmark is shown plainly."""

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


def is_our_method(method: str) -> bool:
    return method == "analytic" or method.startswith("multiridge")


def is_ours(benchmark: str, case: Case) -> bool:
    """False for a baseline or a peer, whose result no commit of ours can change."""
    if not benchmark.startswith(("gradient.", "scaling.", "accuracy.")):
        return True
    return benchmark != FLOOR_TIME and is_our_method(dict(case).get("method", "analytic"))
