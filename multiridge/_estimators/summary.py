"""The table of a fit's features."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


def feature_table(
    quantities: Mapping[str, np.ndarray | None],
    features: Iterable[Hashable],
    targets: Sequence[Hashable],
) -> pd.DataFrame:
    """A row for each feature, in falling order of importance. A quantity is (D,) or (M, D).

    If any has several rows, the columns get a second level, which names the target or the class.
    """
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("summary() needs pandas: pip install pandas") from error
    index = pd.Index(list(features), name="feature", tupleize_cols=False)
    rows = {name: np.atleast_2d(each) for name, each in quantities.items() if each is not None}
    frames = {
        name: pd.DataFrame(each.T, index, targets if len(each) > 1 else [""])
        for name, each in rows.items()
    }
    table = pd.concat(frames, axis=1)
    if len(targets) == 1:
        table = table.droplevel(1, axis=1)
    return table.iloc[np.argsort(-rows["importance"][0], kind="stable")]
