"""The figures of docs/default.md: the default fit against its peers.

python -m multiridge.reports.default_targets errors   # resumes from .asv/default-targets
python -m multiridge.reports.default_targets time     # on an idle machine
"""

import argparse
import time
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean
from sklearn.linear_model import LassoCV

from multiridge.benchmarks.harness import measure
from multiridge.benchmarks.harness.verdict import Ratio
from multiridge.benchmarks.workloads import peers, problems, recipes

from .paper import experiments
from .paper.cells import Journal, conditions, current_commit

CELLS = Path(".asv/default-targets")
TABLES = Path(__file__).with_name("paper")

PAPER_SIZES = {f"features-{D}": D for D in (1200, 1400)}
WIDE_SETS = ["permeability_qsar", "ames", "tate_text", "NCI60", "coffee"]  # slow for the LASSO
DRAWS = dict.fromkeys(problems.PROBLEMS, problems.N_DRAWS) | dict.fromkeys(PAPER_SIZES, 10)
RIVALS = {
    **dict.fromkeys(PAPER_SIZES, ("recipe",)),
    **dict.fromkeys(problems.PROBLEMS, ("ridge", "lasso")),
    **dict.fromkeys(WIDE_SETS, ("ridge",)),
}


def draw(name: str, seed: int) -> problems.Problem:
    if name in PAPER_SIZES:
        return problems.gaussian(seed, 1000, PAPER_SIZES[name])
    return problems.PROBLEMS[name](seed)


def score(method: str, problem: problems.Problem) -> dict[str, float]:
    """The test error; for the default, also its own estimate of that error, in the same unit."""
    if method != "multiridge":
        fit = (peers.PEERS | {"recipe": experiments.FEATURES_METHODS["multiridge-paper"]})[method]
        return {"error": peers.fit_and_time(fit, problem)[0]}
    model = recipes.default(problem.X, problem.y)
    shift = problem.y.std()
    low, error, high = (
        problem.error(lambda X, by=by: model.predict(X) + by)  # type: ignore[misc]
        for by in (-shift, 0, shift)
    )
    # The error is a squared one over a variance, which its curvature gives away.
    return {"error": error, "estimate": model.cv_error_ * (low + high - 2 * error) / (2 * shift**2)}


@cache
def stored(method: str, name: str) -> dict[int, float]:
    """The errors, by seed, that the paper's tables already hold."""
    if method == "recipe":
        rows = pd.read_csv(TABLES / "features.csv").set_index("seed")
        rows = rows[(rows.method == "multiridge-paper") & (rows.n_features == PAPER_SIZES[name])]
    elif (method, name) == ("lasso", "lpv"):
        rows = pd.read_csv(TABLES / "lpv.csv").set_index("run")
        rows = rows[(rows.method == "lasso") & (rows.protocol == "paper")]
    else:
        return {}
    return dict(1 - rows.r2)


def scores(method: str, name: str) -> pd.DataFrame:
    journal, rows = Journal(CELLS, method, conditions(method, is_timing=False)), []
    for seed in range(DRAWS[name]):
        cell = {"problem": name, "seed": seed}
        if seed in stored(method, name):
            rows.append({"error": stored(method, name)[seed]})
        elif record := journal.get(cell):
            rows += record["rows"]
        else:
            rows.append(score(method, draw(name, seed)))
            journal.add(cell, rows[-1:], current_commit())
    return pd.DataFrame(rows)


def error_table() -> pd.DataFrame:
    """Geometric means over paired draws, with 99% intervals; the estimate's ratio is a median."""
    rows = {}
    real = defaultdict(list)
    for name, rivals in RIVALS.items():
        ours = scores("multiridge", name)
        estimate = (ours.estimate / ours.error).median()
        rows[name] = {"error": f"{gmean(ours.error):.3f}", "estimate over error": f"{estimate:.2f}"}
        for rival in rivals:
            logs = np.log(ours.error / scores(rival, name).error)
            ratio = Ratio.of_pairs(logs.tolist(), problems.overlap(name))
            rows[name][f"over {rival}"] = _text(ratio)
            if name in problems.REAL:
                real[f"over {rival}"].append(ratio)
    rows["real sets"] = {
        column: _text(Ratio.product(ratios, 1 / len(ratios))) for column, ratios in real.items()
    }
    return pd.DataFrame(rows).T


def _text(ratio: Ratio) -> str:
    return f"{ratio.value:.2f} ({ratio.low:.2f} to {ratio.high:.2f})"


def time_table() -> pd.DataFrame:
    """Median seconds of a fit with no settings, taking turns on the same three draws."""
    rows = []
    for name in PAPER_SIZES:
        for seed in range(3):
            problem = draw(name, seed)
            X, y = problem.X, problem.y / problem.y.std()
            for method, fit in {"default": recipes.default, "LassoCV": LassoCV().fit}.items():
                measure.settle()
                start = time.perf_counter()
                fit(X, y)
                rows.append((name, method, time.perf_counter() - start))
    times = pd.DataFrame(rows, columns=["problem", "method", "seconds"])
    table = times.pivot_table("seconds", "problem", "method", aggfunc="median")
    return table.assign(ratio=table["default"] / table["LassoCV"])


if __name__ == "__main__":
    tables = {"errors": error_table, "time": time_table}
    parser = argparse.ArgumentParser(description="Measure the default fit against its peers.")
    parser.add_argument("table", choices=tables)
    print(tables[parser.parse_args().table]().to_string(float_format="%.4f", na_rep=""))
