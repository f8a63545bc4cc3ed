"""What a step of a descent asks of a device, counted on the PyTorch back end on the CPU."""

from functools import cache
from typing import Any

import numpy as np
from sklearn.model_selection import KFold, LeaveOneOut, ShuffleSplit

import multiridge

from .suite import Suite, named
from .workloads.abilities import require
from .workloads.baselines import require_method
from .workloads.cases import regression

# Rows, columns and folds at which the core takes each of its forms.
FORMS = {
    "primal": (60, 12, 5),
    "dual": (30, 60, 5),
    "large primal": (600, 260, 2),
    "large dual": (540, 560, 2),
    "downdate": (120, 150, 60),
    "blocks": (10_000, 12, 5),
}
_FOLDS_OF = {"blocks": ["drawn"]} | dict.fromkeys(
    ["downdate", "large primal", "large dual"], ["fixed", "drawn"]
)
_STEPS = 10


@cache
def _per_step(folds: str, form: str) -> tuple[int, int]:
    """The difference between a fit and a longer one, with weights and tied penalties."""
    from .workloads.traffic import Traffic

    n_rows, n_features, n_folds = FORMS[form]
    cv: Any = {
        "drawn": n_folds,
        "fixed": KFold(n_folds, shuffle=True, random_state=0),
        "overlapping": ShuffleSplit(n_folds, random_state=0),
        "leave-one-out": LeaveOneOut(),
    }[folds]
    groups = np.arange(n_features) // 2
    counts = []
    for n_steps in (1, 1 + _STEPS):
        model = multiridge.MultiRidgeCV(
            cv,
            "adam",
            1.0,
            max_iter=n_steps,
            mu=0.01,
            feature_groups=groups,
            device="torch-cpu",
            random_state=0,
        )
        with Traffic() as traffic:
            model.fit(*regression(n_rows, n_features), sample_weight=1 + np.arange(n_rows) % 2)
        counts.append(np.array([traffic.copies, traffic.waits]))
    # A fit's last check for divergence takes one call more or less.
    copies, waits = np.rint((counts[1] - counts[0]) / _STEPS).astype(int).tolist()
    return copies, waits


class Step(Suite):
    params = [["fixed", "drawn", "overlapping", "leave-one-out"], list(FORMS)]
    param_names = ["folds", "form"]

    def setup(self, folds: str, form: str) -> None:
        require("MultiRidgeCV")
        require_method("analytic-torch")
        if folds not in _FOLDS_OF.get(form, [folds]):
            raise NotImplementedError(f"{folds} folds are not counted in this form")

    @named("Copies from the host in a step", "count")
    def track_copies(self, folds: str, form: str) -> int:
        return _per_step(folds, form)[0]

    @named("Waits for the device in a step", "count")
    def track_waits(self, folds: str, form: str) -> int:
        return _per_step(folds, form)[1]
