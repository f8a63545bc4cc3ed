"""Reads a classifier's labels, and the weights of its rows and classes."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import column_or_1d, compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from . import checks
from .checks import VALIDATION_LOCK
from .labels import number_labels

ClassWeight: TypeAlias = str | Mapping[Hashable, float] | None


class Labelled(NamedTuple):
    classes: np.ndarray  # sorted. One that has no weight is left out, as if its rows were.
    codes: np.ndarray  # (N,): each row's place in `classes`, if it has weight
    weights: np.ndarray  # (N,), the largest being 1


def read_classes(
    y: ArrayLike, sample_weight: ArrayLike | None, class_weight: ClassWeight
) -> Labelled:
    with checks.blame("y"), VALIDATION_LOCK:
        labels = column_or_1d(checks.from_tensor(y), warn=True)
        number_labels(labels, labels.size, "it", "rows")  # refuses missing ones
        check_classification_targets(labels)
    weights = checks.read_weights(sample_weight, labels.size)
    kept = weights > 0
    classes, codes = np.unique(labels[kept], return_inverse=True)
    with checks.blame("class_weight"), VALIDATION_LOCK:
        if isinstance(class_weight, Mapping):
            factors = _given_weights(class_weight, classes.tolist())
        else:
            factors = compute_class_weight(
                class_weight, classes=classes, y=labels[kept], sample_weight=weights[kept]
            )
    if not (np.isfinite(factors) & (factors >= 0)).all():
        raise ValueError(f"class_weight must be finite and 0 or more, not {class_weight!r}.")
    weights[kept] *= factors[codes]
    classes = classes[factors > 0]
    if classes.size < 2:
        found = f"{classes.size} class whose weight is not zero: {classes}"
        raise ValueError(f"A classifier needs at least two classes, but y has {found}.")
    return Labelled(classes, classes[:-1].searchsorted(labels), checks.over_largest(weights))


def _given_weights(class_weight: Mapping[Hashable, float], classes: list[Hashable]) -> np.ndarray:
    """scikit-learn would look up a label such as "1" as a number, and not find it."""
    named = set(class_weight)
    if (unknown := named.difference(classes)) and not named.issuperset(classes):
        raise ValueError(f"it names {sorted(unknown, key=str)}, but the classes are {classes}.")
    return np.array([class_weight.get(label, 1) for label in classes], float)
