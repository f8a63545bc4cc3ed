import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

PAGE = Path(__file__).parents[2] / "docs" / "paper.md"


def test_the_worked_example_identifies_the_system(monkeypatch):
    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    example = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.S)), example)
    for name in ("penalty_figure", "function_figure"):
        example[name].canvas.draw()
        plt.close(example[name])

    assert example["r2"] > 0.85
    assert example["penalties"][1, 2, 4] < 1 < np.median(example["penalties"])  # sin p·u(k−3)
    assert np.linalg.norm(example["found"] - example["true"]) < 0.3 * np.linalg.norm(
        example["true"]
    )
