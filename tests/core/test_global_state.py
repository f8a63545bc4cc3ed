"""A fit changes nothing in the process, so fits may run in threads."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from oracle import regression

from multiridge import MultiRidge, MultiRidgeCV
from multiridge._input import checks, local

X, Y, _ = regression(40, 6, 2)
OPTIONS = [{}, {"init": "lasso"}, {"optimizer": "adam", "init": "ridge", "mu": "auto"}]


@pytest.mark.parametrize("y", [Y, Y[:, 0]], ids=["two", "one"])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_fit_touches_no_filter_and_no_shared_seed(options, y, monkeypatch):
    def state():
        return str(np.random.get_bit_generator().state), np.geterr(), list(warnings.filters)

    model = MultiRidgeCV(3, max_iter=3, random_state=0, **options)
    before = state()
    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings", "resetwarnings"):
            patch.delattr(warnings, name)
        model.fit(X, y).predict(X)
    assert state() == before


def test_frames_swap_the_filters_only_under_the_lock(monkeypatch):
    frame, y = pd.DataFrame(X), pd.Series(Y[:, 0])
    depths, held, enter = [], [], warnings.catch_warnings.__enter__

    class Lock:
        __enter__ = staticmethod(lambda: held.append(1))
        __exit__ = staticmethod(lambda *_: held.pop() and None)

    for module in (checks, local):
        monkeypatch.setattr(module, "VALIDATION_LOCK", Lock())
    monkeypatch.setattr(
        warnings.catch_warnings, "__enter__", lambda self: depths.append(len(held)) or enter(self)
    )
    MultiRidgeCV().fit(frame, y).score(frame, y)
    assert depths and all(depths)


def test_threads_that_validate_frames_leave_the_filters_alone():
    frame, y = pd.DataFrame(X), pd.Series(Y[:, 0])
    before, interval = list(warnings.filters), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            scores = set(pool.map(lambda _: MultiRidge().fit(frame, y).score(frame, y), range(40)))
    finally:
        sys.setswitchinterval(interval)
    assert warnings.filters == before and len(scores) == 1
