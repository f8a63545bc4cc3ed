"""Any argument may be a tensor on a device, where NumPy cannot read it."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from oracle import regression
from sklearn.model_selection import GroupKFold, StratifiedKFold

from multiridge import CVObjective, MultiRidge, MultiRidgeClassifierCV, MultiRidgeCV

X, y, LAMBDAS = (each.astype(np.float32) for each in regression(40, 6))
ROWS, CLASSES, WEIGHTS = np.arange(40), np.float32(y > 0), np.float32(1 + np.arange(40) % 3)


class Unreadable(torch.Tensor):
    """Where there is no GPU, it refuses NumPy as a GPU's tensor does."""

    def __array__(self, *_, **__):
        raise TypeError("Use Tensor.cpu() to copy the tensor to host memory first.")


def fitted(to, **options):
    return MultiRidgeCV(random_state=0, **options).fit(to(X), to(y)).coef_


def grouped(to, cv):
    return MultiRidgeCV(cv, random_state=0).fit(to(X), to(y), to(WEIGHTS), to(ROWS % 7)).coef_


def loss(to, cv):
    return float(CVObjective(to(X), to(CLASSES), cv, sample_weight=to(WEIGHTS))(to(LAMBDAS)))


CALLS = {
    "groups with a splitter": lambda to: grouped(to, GroupKFold(3)),
    "groups with a count": lambda to: grouped(to, 3),
    "feature_groups": lambda to: fitted(to, feature_groups=to(ROWS[:6] // 2)),
    "unpenalized": lambda to: fitted(to, unpenalized=to(ROWS[:1])),
    "a mask": lambda to: fitted(to, unpenalized=to(ROWS[:6] < 2)),
    "covariates": lambda to: fitted(to, feature_covariates=to(X[:6, :1])),
    "init": lambda to: fitted(to, optimizer="adam", init=to(LAMBDAS), max_iter=2),
    "pairs": lambda to: loss(to, [(to(ROWS[:30]), to(ROWS >= 30))]),
    "labels of a splitter": lambda to: loss(to, StratifiedKFold(3)),
    "score": lambda to: MultiRidge(to(LAMBDAS)).fit(to(X), to(y)).score(to(X), to(y), to(WEIGHTS)),
    "score_by_group": lambda to: (
        MultiRidgeCV(feature_groups=[*"aabbcc"]).fit(X, y).score_by_group(to(X), to(y), to(WEIGHTS))
    )["a"],
    "classes": lambda to: (
        MultiRidgeClassifierCV().fit(to(X), to(CLASSES)).score(to(X), to(CLASSES), to(WEIGHTS))
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_tensors_give_the_answer_of_arrays(name, torch_device):
    def to_device(values):
        tensor = torch.as_tensor(values).to(torch_device)
        return tensor.as_subclass(Unreadable) if tensor.is_cpu else tensor

    assert_allclose(CALLS[name](to_device), CALLS[name](np.asarray), 1e-3, 1e-4)
