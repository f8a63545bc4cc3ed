"""What commit 73759c7 could pickle and the first release could not, and what each object answers.

The fixture is evidence, so only that commit may write it. With a checkout of it installed:

    .venv/bin/python PATH/TO/tests/promises/later_objects.py
"""

import pickle
from pathlib import Path

import numpy as np
import torch
from program import FRAME, GROUPS, WEIGHTS, X32, X_WIDE, Y_WIDE, X, Y, y, y32
from sklearn.model_selection import LeaveOneOut, ShuffleSplit
from write_fixtures import require_checkout, write_signatures

from multiridge import CVObjective, MultiRidge, MultiRidgeCV, PenaltyDisplay

RELEASE = "73759c7"
FIXTURE = Path(__file__).with_name("released") / f"objects-{RELEASE}.pickle"

OBJECTIVES = {
    "one split": (X, Y, [(np.arange(30), np.arange(30, 40))]),
    "every option": (X, Y, 4, (0.5, 2.0), 0.01, True, WEIGHTS),
    "overlapping": (X, y, ShuffleSplit(3, train_size=20, test_size=8, random_state=0)),
    "groups": (X, y, [(k != GROUPS % 3, k == GROUPS % 3) for k in range(3)]),
    "leave-one-out": (X, y, LeaveOneOut(), (1.0,), 0.0, True),
    "wide": (X_WIDE, Y_WIDE, 3, (1.0,), 0.0, True),
    "wide, leave-one-out": (X_WIDE, Y_WIDE, LeaveOneOut()),
    "float32": (X32, y32),
    "tensors": (torch.tensor(X), torch.tensor(y)),
}


def fits():
    covariates = FRAME.T[[0]].rename(columns={0: "size"}).assign(kind=list("ppqqq"))
    return {
        "per target": MultiRidgeCV(per_target=True, random_state=0),
        "per target, groups": MultiRidgeCV(
            per_target=True, feature_groups=list("ppqqq"), random_state=0
        ),
        "covariates": MultiRidgeCV(feature_covariates=covariates, random_state=0),
        "a table of penalties": MultiRidge(np.arange(10).reshape(2, 5) / 10),
    }


def objective_answers(objective, n_features):
    lambdas = np.linspace(0, 2, n_features)
    return [
        *objective.value_and_grad(lambdas),
        *objective.value_and_grad(lambdas, "autograd"),
        objective.matrix_grad(lambdas),
        objective(torch.tensor(lambdas)),
    ]


def fit_answers(model):
    fitted = {name: value for name, value in vars(model).items() if name.endswith("_")}
    return fitted | {"predict": model.predict(FRAME)}


def write_fixture():
    """Each entry is a pickle of its own, and the answers that its object gave."""
    entries = {}
    for device in ("cpu", "torch-cpu"):
        for name, arguments in OBJECTIVES.items():
            objective = CVObjective(*arguments, device=device)
            unused = pickle.dumps(objective)
            answers = objective_answers(objective, arguments[0].shape[1])
            entries[name, device, "unused"] = unused, answers
            entries[name, device, "used"] = pickle.dumps(objective), answers
    for name, model in fits().items():
        model.fit(FRAME, Y)
        if name == "covariates":  # as an array, since a frame's pickle is tied to its pandas
            model.feature_covariates = model.feature_covariates.to_numpy()
        entries[name] = pickle.dumps(model), fit_answers(model)
    table = np.arange(1.0, 7).reshape(2, 3)
    entries["map of penalties"] = pickle.dumps(PenaltyDisplay(table, list("abc"))), table
    FIXTURE.write_bytes(pickle.dumps(entries))


if __name__ == "__main__":
    require_checkout(RELEASE)
    write_fixture()
    write_signatures(f"signatures-{RELEASE}.json")
