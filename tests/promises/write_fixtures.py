"""Writes the fixtures in `released/`. They are evidence, so only the released code may write them.

In a checkout of commit e96be7b, with that checkout installed:

    .venv/bin/python PATH/TO/tests/promises/write_fixtures.py
"""

import inspect
import json
import pickle
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import program

import multiridge
from multiridge.reports.cli import main

RELEASE, EARLIER = "e96be7b", "904ccca"
FOLDER = Path(__file__).with_name("released")
METHODS = {"__init__", "__call__", "fit", "predict", "score", "value_and_grad", "matrix_grad"}
METHODS |= {"from_estimator", "plot"}


def require_checkout(release):
    git = ["git", "-C", Path(multiridge.__file__).parent, "describe", "--always", "--dirty"]
    if subprocess.check_output([*git, "--exclude=*"], text=True).strip() != release:
        raise SystemExit(f"The installed multiridge is not a clean checkout of {release}.")


def run(*arguments):
    assert main(list(map(str, arguments))) == 0


def write_json(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    (FOLDER / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_signatures(file="signatures.json"):
    signatures = {}
    for name in multiridge.__all__:
        for method in METHODS & set(dir(getattr(multiridge, name))):
            function = getattr(getattr(multiridge, name), method)
            signatures[f"{name}.{method}"] = [
                [each.name, each.kind.name, repr(each.default)]
                for each in inspect.signature(function).parameters.values()
            ]
    write_json(file, dict(sorted(signatures.items())))


def write_answers_and_pickles():
    answers = {name: example() for name, example in program.EXAMPLES.items()}
    pickles = {}
    for name, (model, data) in (program.EXACT_FITS | program.DEFAULT_FITS).items():
        answers[name] = program.describe(model.fit(*data), *data)
        pickles[name] = model
    pickles["unfitted"] = program.descent()
    # Not yet plotted, since a figure's pickle opens only in the Matplotlib that wrote it.
    pickles["history"] = multiridge.LossHistoryDisplay(np.array([3.0, 2.0]))
    pickles["penalties"] = multiridge.PenaltyDisplay(np.array([3.0, 2.0]), ["a", "b"])
    (FOLDER / "objects.pickle").write_bytes(pickle.dumps(pickles))
    for found in answers.values():
        for key, value in found.items():
            found[key] = [np.asarray(value).dtype.name, np.asarray(value).tolist()]
    write_json("answers.json", answers)


def write_results():
    """Two runs with no benchmark in common, so that the newest values hold all of both."""
    results = FOLDER / "results"
    run("history", EARLIER, "--bench", "Accuracy.track_error", "--results", results)
    run("history", RELEASE, "--bench", "Reference|Precision", "--results", results)
    with tempfile.TemporaryDirectory() as site:
        run("report", "--results", results, "--out", site)
        shutil.copyfile(*Path(site).glob("machine-*.csv"), FOLDER / "newest.csv")
        shutil.copyfile(Path(site, "changes.csv"), FOLDER / "changes.csv")


def write_tables():
    parts = {"features": ["oracle"], "gradients": ["cpu"], "lpv": ["least-squares", "ridge"]}
    with tempfile.TemporaryDirectory() as out:
        for name, only in parts.items():
            options = [f"--only={part}" for part in only]
            run("reproduce", name, "--quick", "--jobs=1", "--out", out, *options)
        page = shutil.ignore_patterns("*.html", "*.md", ".*", "data", "figures", "static")
        shutil.copytree(out, FOLDER / "tables", ignore=page)


if __name__ == "__main__":
    require_checkout(RELEASE)
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    write_signatures()
    write_answers_and_pickles()
    write_results()
    write_tables()
