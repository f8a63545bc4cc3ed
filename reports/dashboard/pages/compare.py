"""The Compare page. Its script reads History's data, and looks each verdict up in a table."""

import base64
import zlib

import numpy as np

from multiridge.benchmarks.harness.store.levels import NEGLIGIBLE, VERDICTS, Levels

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
