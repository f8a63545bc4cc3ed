"""Reads `feature_groups`: a label for each column, or a rule on the columns' names."""

from collections.abc import Callable, Hashable, Mapping
from copy import copy
from difflib import get_close_matches
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .checks import from_tensor
from .labels import Labels, in_order

FeatureGroups: TypeAlias = ArrayLike | Mapping[Hashable, Hashable] | Callable[[str], Hashable]

_MOST_SPARE_KEYS = 20  # that are searched for a slip, since each takes a pass over the columns
_SIMILAR = 0.8  # the share of their letters that a name and a misspelling of it have in common


def read_groups(feature_groups: FeatureGroups | None, columns: Labels) -> np.ndarray | None:
    """Each column's group. One to which a rule gives none is a group of its own, under its name."""
    if feature_groups is None:
        return None
    if isinstance(feature_groups, Mapping):
        has_default = hasattr(feature_groups, "__missing__")  # which adds keys, so it gets a copy
        rule: Callable = copy(feature_groups).__getitem__ if has_default else feature_groups.get
        _check_keys(feature_groups, columns)
    elif callable(feature_groups):
        rule = feature_groups
    else:
        ordered = in_order(feature_groups, columns, "feature_groups")
        return np.array(from_tensor(ordered), object, ndmin=1)
    if not columns:
        raise ValueError(
            "feature_groups goes by the columns' names, but X has none. Pass a frame, or call "
            "set_output(transform='pandas') on the pipeline."
        )
    named = list(zip(columns, map(rule, columns), strict=True))
    taken = {group for _, group in named}
    if clashes := [name for name, group in named if group is None and name in taken]:
        raise ValueError(
            f"feature_groups has a group {clashes[0]!r}, but gives no group to the column of that "
            "name. Give it one, or rename the group."
        )
    return np.fromiter((name if group is None else group for name, group in named), object)


def _check_keys(groups: Mapping[Hashable, Hashable], columns: Labels) -> None:
    """A spare key may be a category that these rows lack. One that looks like a slip is refused."""
    known = set(columns)
    spare = [key for key in groups if key not in known]
    unnamed = {str(column).casefold(): column for column in columns if column not in groups}
    for key in spare[:_MOST_SPARE_KEYS]:
        text = str(key).casefold()
        alike = [name for name in unnamed if text in name]
        if alike := alike or get_close_matches(text, unnamed, cutoff=_SIMILAR):
            raise ValueError(
                f"feature_groups names {key!r}, which X lacks, but not X's similar column "
                f"{unnamed[alike[0]]!r}. Name that column, or pass a function of the names."
            )
    if columns and spare and len(spare) == len(groups):
        raise ValueError(
            f"The keys of feature_groups, such as {spare[0]!r}, must be X's columns, such as "
            f"{columns[0]!r}."
        )
