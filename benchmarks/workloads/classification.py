"""The classification problems, and the classifiers that are compared on them by log loss."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Protocol, Self

import numpy as np
from sklearn.datasets import load_breast_cancer, load_digits, load_wine
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.preprocessing import StandardScaler

import multiridge

from .datasets import Dataset, predictors, r_table
from .peers import Method
from .problems import OUTER_FOLDS, Predictor, Problem


class Classifier(Protocol):
    def fit(self, X: np.ndarray, y: np.ndarray) -> Self: ...

    def predict_proba(self, X: np.ndarray) -> np.ndarray: ...


def _tabular(package: str, name: str, target: str) -> Dataset:
    table = r_table(package, name).dropna()
    return predictors(table, target), np.unique(table[target], return_inverse=True)[1]


_LOADERS: dict[str, Callable[[], Dataset]] = {
    "wine": partial(load_wine, return_X_y=True),
    "breast_cancer": partial(load_breast_cancer, return_X_y=True),
    "digits": partial(load_digits, return_X_y=True),
    "fgl": partial(_tabular, "MASS", "fgl", "type"),
    "OJ": partial(_tabular, "ISLR", "OJ", "Purchase"),
    "attrition": partial(_tabular, "modeldata", "attrition", "Attrition"),
    "ad_data": partial(_tabular, "modeldata", "ad_data", "Class"),
    "hpc_data": partial(_tabular, "modeldata", "hpc_data", "class"),
    "pd_speech": partial(_tabular, "modeldata", "pd_speech", "class"),
}
NAMES = tuple(_LOADERS)


@cache
def load(name: str) -> Dataset:
    return _LOADERS[name]()


def outer_fold(X: np.ndarray, y: np.ndarray, seed: int) -> Problem:
    """Stratified. Seeds 0 to 4 are the folds of one shuffle, 5 to 9 of the next."""
    shuffle, fold = divmod(seed, OUTER_FOLDS)
    by_class = np.lexsort([np.random.default_rng(shuffle).permutation(len(y)), y])
    test = by_class.argsort() % OUTER_FOLDS == fold

    def error(predict: Predictor) -> float:
        return log_loss(y[test], predict(X[test]), labels=np.unique(y))

    return Problem(X[~test], y[~test], error)


def _takes_alphas() -> bool:
    """scikit-learn 1.10 brought `alphas` and new L1 solvers, and deprecated what they replace."""
    return "alphas" in LogisticRegressionCV().get_params()


def _search(**options: object) -> Classifier:
    return LogisticRegressionCV(
        cv=StratifiedKFold(5, shuffle=True, random_state=0),
        scoring="neg_log_loss",
        max_iter=1000,
        n_jobs=1,  # threads would add to its CPU time
        random_state=0,
        **options,
    )


def logistic_l2() -> Classifier:
    """Its default range of C, at two strengths per decade in place of about one."""
    if _takes_alphas():
        return _search(alphas=17, l1_ratios=[0])
    return _search(Cs=17, l1_ratios=[0], use_legacy_attributes=False)


def logistic_l1() -> Classifier:
    """Each class against the rest, since SAGA, long the only multinomial solver, takes minutes."""
    Cs = np.logspace(-3, 2, 11)
    if _takes_alphas():
        return OneVsRestClassifier(_search(alphas=1 / Cs, l1_ratios=[1]))
    # liblinear penalises the intercept, but hardly once it is scaled up.
    options = {"solver": "liblinear", "intercept_scaling": 10, "use_legacy_attributes": False}
    return OneVsRestClassifier(_search(Cs=Cs, l1_ratios=[1], **options))


class Bbai:
    """One L2 penalty, by approximate leave-one-out, in a process that ends with the prediction.

    After a fit, bbai's solver keeps a core busy, which would spoil every later timing.
    """

    _SCRIPT = """
import atexit, os, pickle, signal, sys
atexit.register(os.killpg, 0, signal.SIGKILL)  # its own group: itself and the solver
X, y, X_new = pickle.load(sys.stdin.buffer)
from bbai.glm import LogisticRegression
model = LogisticRegression()
model.fit(X, y)
pickle.dump(model.predict_proba(X_new), sys.stdout.buffer)
sys.stdout.flush()
"""

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        self._training = X, y
        return self

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        data = pickle.dumps((*self._training, X))
        command = [sys.executable, "-c", self._SCRIPT]
        answer = subprocess.run(command, input=data, stdout=subprocess.PIPE, process_group=0).stdout
        if not answer:
            raise RuntimeError("bbai gave no prediction.")
        return pickle.loads(answer)


def standardised(make: Callable[[], Classifier], rotated: bool = False) -> Method:
    """A rotation to the rows' span leaves an L2 fit as it is, and spares a solver D × D work."""

    def method(problem: Problem) -> Predictor:
        scale = StandardScaler().fit(problem.X).transform
        X = scale(problem.X)
        rotate = PCA().fit(X).transform if rotated else np.asarray
        model = make().fit(rotate(X), problem.y)
        return lambda X: model.predict_proba(rotate(scale(X)))

    return method


METHODS = {
    "multiridge": standardised(lambda: multiridge.MultiRidgeClassifierCV()),
    "logistic-l2": standardised(logistic_l2),
    "logistic-l1": standardised(logistic_l1),
    "bbai": standardised(Bbai, rotated=True),
}
