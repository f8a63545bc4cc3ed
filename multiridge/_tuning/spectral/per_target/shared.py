"""The targets in batches, and the decompositions that a search over groups shares among them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._core import Rows
from ...task import Task
from ..copies import find_copies
from ..folds import MOST_FOLDS, keeping_together
from ..partialled import Partialled
from ..sample import TINY, Sample, check_room, on_host
from ..scales import robust_scales
from ..spectrum import Spectrum

BATCH = 256  # targets at a time: enough to learn a prior from, and for products at full speed


class Batches:
    """`targets` holds the indices of each batch's targets, and `active` holds them all in turn.

    A target that is all zero, as a constant one is once centred, is no evidence for the prior that
    the others learn. So it is in no batch, unless every target is zero.
    """

    def __init__(self, task: Task) -> None:
        assert isinstance(task.data, Rows)
        self.data = data = task.data
        squares = on_host(data, data.backend.column_dots(data.Y, data.Y, data.shares))
        self.squares = squares + TINY  # (M,): each target's mean square
        active = np.flatnonzero((squares > 0) | (not squares.any()))
        # Dealt in turn, so that each batch is a fair sample of targets that come in some order.
        count = -(-len(active) // BATCH)
        self.targets = [active[first::count] for first in range(count)]
        self.active = np.concatenate(self.targets)

    def data_of(self, targets: np.ndarray) -> Rows:
        """The data with only these targets, each at unit size."""
        sizes = self.data.backend.asarray(np.sqrt(self.squares[targets]))
        return replace(self.data, Y=self.data.Y[:, targets] / sizes)


class Training(NamedTuple):
    """The weights of some training rows and of the rows that they hold out, and their spectrum."""

    train: np.ndarray
    valid: np.ndarray
    spectrum: Spectrum


class Shared:
    """`folds` is empty where the rows are independent: then closed forms take its place."""

    def __init__(self, task: Task, batches: Batches) -> None:
        self.data = data = batches.data
        self.batches = batches
        check_room(data, on_folds=False)
        self._copies = find_copies(data)
        splits = [(data.weights, data.weights)]
        if not task.has_independent_rows:
            splits += keeping_together(task, self._copies).draw().merged(MOST_FOLDS)
        first, scales = batches.active[:1], robust_scales(task)
        self.whole, *self.folds = (
            Training(train, valid, Spectrum(Partialled(self.read(first, train), task), scales))
            for train, valid in splits
        )

    def read(self, targets: np.ndarray, weights: np.ndarray) -> Sample:
        """The rows with weight. Each of these targets is a problem of its own."""
        sample = Sample.of(self.batches.data_of(targets), weights, self._copies)
        return sample._replace(Y=sample.Y[:, None])
