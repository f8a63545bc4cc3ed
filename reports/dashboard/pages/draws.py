"""Test errors draw by draw, and the paired interval of two methods' ratio."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .. import suites
from ..table import Results

CONFIDENCE = 0.95
TEST_OVER_TRAINING_ROWS = 1 / 4  # in an outer fold
SAME_ERROR = 1e-3  # relative: more than another BLAS moves an error


class Draws(NamedTuple):
    run: int
    errors: list[float]


class Paired(NamedTuple):
    """The logarithm of a ratio of errors, and half the width of its interval."""

    mean: float
    margin: float


def newest(results: Results) -> dict[tuple[str, str, str], Draws]:
    """By machine, method and problem. A short run keeps a full run's draws if it repeats them."""
    found: dict[tuple[str, str, str], Draws] = {}
    for at, run in sorted(enumerate(results.runs), key=lambda entry: entry[1].on_line):
        for case, errors in run.draws.items():
            key = run.machine, dict(case).get("method", ""), dict(case).get("problem", "")
            known = found[key].errors if key in found else []
            repeats = len(known) > len(errors) and np.allclose(
                known[: len(errors)], errors, rtol=SAME_ERROR, atol=0
            )
            if len(errors) > 1 and all(0 < error < np.inf for error in errors):
                found[key] = Draws(at, known if repeats else errors)
    return found


def paired(first: Sequence[float], second: Sequence[float], problem: str) -> Paired:
    """Student's interval. On folds, the variance has Nadeau and Bengio's (2003) correction."""
    logs = np.log(first) - np.log(second)
    overlap = TEST_OVER_TRAINING_ROWS if problem in suites.REAL_PROBLEMS else 0
    error = logs.std(ddof=1) * (1 / len(logs) + overlap) ** 0.5
    return Paired(float(logs.mean()), float(stdtrit(len(logs) - 1, (1 + CONFIDENCE) / 2) * error))
