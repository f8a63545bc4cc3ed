"""The Compare page. Its script reads History's data, and looks each verdict up in a table."""

import base64
import zlib
from itertools import combinations

import numpy as np

from multiridge.benchmarks.harness.store.levels import NEGLIGIBLE, VERDICTS, Levels
from multiridge.benchmarks.harness.verdict import Verdict

from ..moves.steps import Step
from ..render import Page, data_script
from ..table import Results

# A margin is sent in one byte k, as NEGLIGIBLE * GROWTH**k, or as none if k is 0.
GROWTH = 1.035


def page(results: Results) -> Page | None:
    if len(results.runs) < 2:
        return None
    key = {"verdicts": VERDICTS, "leastMargin": NEGLIGIBLE, "growth": GROWTH}
    return Page(
        "compare", "Compare", "compare.html", files={"data/lookup.js": data_script("lookup", key)}
    )


def lookup(levels: Levels) -> str:
    """The verdicts and then the margins of every two levels, deflated and in base 64."""
    sizes = np.emath.logn(GROWTH, np.maximum(levels.margins / NEGLIGIBLE, 1)).round().clip(0, 255)
    codes = np.array([levels.verdicts(), sizes], np.uint8)
    return base64.b64encode(zlib.compress(codes.data, 3)).decode()


def settled(steps: list[Step]) -> dict[str, Verdict]:
    """For a case with no levels to draw, the verdicts across steps that all blame commits.

    The steps start with the oldest. A key has the numbers of steps up to the base and the head.
    """
    found = {}
    for start, stop in combinations(range(len(steps) + 1), 2):
        own = steps[start:stop]
        if all(step.confirmed for step in own):
            least, values = own[0].about.tolerance, {start: own[0].before, stop: own[-1].after}
            for base, head in (start, stop), (stop, start):
                found[f"{base} {head}"] = least.judge(least.ratio(values[base], values[head]))
    return found
