"""The classifiers and the fits with error bars that commit 143e20f pickled, and their answers.

The fixture is evidence, so only that commit may write it. With a checkout of it installed:

    .venv/bin/python PATH/TO/tests/promises/uncertain_fits.py
"""

import pickle
from pathlib import Path

import numpy as np
from program import FRAME, GROUPS, WEIGHTS, X32, X_TALL, X_WIDE, Y_TALL, Y_WIDE, X, Y, y, y32
from scipy.sparse import csr_array
from sklearn.model_selection import TimeSeriesSplit
from write_fixtures import require_checkout, write_signatures

from multiridge import MultiRidgeClassifierCV, MultiRidgeCV

RELEASE = "143e20f"
FIXTURE = Path(__file__).with_name("released") / f"objects-{RELEASE}.pickle"

NAMES = np.array(["low", "middle", "high"])[y.argsort().argsort() * 3 // len(y)]
RARE = np.random.RandomState(0).random((40, 300)) < 0.03
WORDS = csr_array(RARE * np.linspace(1, 2, 300))
WORDS_Y = RARE[:, :100].sum(1) + 0.1 * y


def with_error_bars(**options):
    return MultiRidgeCV(random_state=0, store_covariance=True, store_cv_results=True, **options)


# Each fit is an estimator and the arguments of `fit`.
FITS = {
    "two classes": (MultiRidgeClassifierCV(), (X, y > np.median(y))),
    "three classes, every option": (
        MultiRidgeClassifierCV(3, "balanced", list("ppqrr"), ["c"], False, False, 1),
        (FRAME, NAMES, WEIGHTS, GROUPS),
    ),
    "classes, sparse": (MultiRidgeClassifierCV(), (WORDS, np.median(WORDS_Y) < WORDS_Y)),
    "error bars": (with_error_bars(), (X, y)),
    "error bars, frame, many targets": (with_error_bars(), (FRAME, Y * [1, 100], WEIGHTS)),
    "error bars, float32": (with_error_bars(), (X32, y32)),
    "error bars, wide": (with_error_bars(unpenalized=[0]), (X_WIDE, Y_WIDE)),
    "error bars, sparse": (with_error_bars(), (WORDS, WORDS_Y)),
    "error bars, no intercept": (with_error_bars(fit_intercept=False), (WORDS, WORDS_Y)),
    "error bars, ordered": (with_error_bars(cv=TimeSeriesSplit(3)), (X, y)),
    "error bars, per target": (with_error_bars(per_target=True), (X, Y)),
    "error bars, per target, groups": (
        with_error_bars(per_target=True, feature_groups=list("ppqqq"), standardize=False),
        (X, Y),
    ),
    "error bars, PyTorch": (with_error_bars(device="torch-cpu"), (X, y)),
    "error bars, tall": (with_error_bars().set_params(store_cv_results=False), (X_TALL, Y_TALL)),
}


def attributes(model):
    return {name: value for name, value in vars(model).items() if name.endswith("_")}


def predictions(model, rows):
    """On new rows, since error bars differ most away from the training data."""
    new = 2 * rows[:7]
    if isinstance(model, MultiRidgeClassifierCV):
        return [model.predict_proba(new), model.decision_function(new)]
    return list(model.predict(new, return_std=True))


def write_fixture():
    """Each entry is a pickle of its own, and the answers that its object gave."""
    entries = {}
    for name, (model, data) in FITS.items():
        model.fit(*data)
        entries[name] = pickle.dumps(model), attributes(model), predictions(model, data[0])
    FIXTURE.write_bytes(pickle.dumps(entries))


if __name__ == "__main__":
    require_checkout(RELEASE)
    write_fixture()
    write_signatures(f"signatures-{RELEASE}.json")
