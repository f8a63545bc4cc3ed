"""What the targets share: the decomposition of each set of training rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...._data import Rows
from ...._linalg import Index
from ...task import Task
from ..copies import find_copies
from ..folds import MOST_FOLDS, keeping_together
from ..partialled import Partialled
from ..sample import TINY, Sample, check_room, needs_sums, on_host
from ..spectrum import Spectrum

BATCH = 256  # targets at a time: enough to learn a prior from, and for products at full speed


class Shared:
    """`folds` is empty where the rows are independent: then closed forms take its place.

    A target that is all zero, as a constant one is once centred, is no evidence for the prior that
    the others learn. So only the `active` ones are tuned, and `batches` and `squares` are of those.
    """

    def __init__(self, task: Task, scales: Sequence[np.ndarray], as_sums: bool = False) -> None:
        """`as_sums` lets a tall sparse X be read as a square root of its Gram matrix."""
        assert isinstance(task.data, Rows)
        self.data = data = task.data
        check_room(data, on_folds=False)
        self._as_sums = as_sums and needs_sums(data)
        squares = on_host(data, data.backend.column_dots(data.Y, data.Y, data.shares))
        self.active = np.flatnonzero((squares > 0) | (not squares.any()))
        self.squares = squares[self.active] + TINY
        # Dealt in turn, so that each batch is a fair sample of targets that come in some order.
        count = -(-len(self.active) // BATCH)
        self.batches = [slice(first, None, count) for first in range(count)]

        self.copies = None if self._as_sums else find_copies(data)
        self.whole = Training(self, task, scales, data.weights, data.weights)
        self.folds = []
        if self._as_sums or not task.has_independent_rows:
            splits = keeping_together(task, self.copies).draw().merged(MOST_FOLDS)
            self.folds = [Training(self, task, scales, *split) for split in splits]

    def data_of(self, batch: Index) -> Rows:
        """Each target is at unit size."""
        sizes = self.data.backend.asarray(np.sqrt(self.squares[batch]))
        return replace(self.data, Y=self.data.Y[:, self.active[batch]] / sizes)

    def read(self, batch: Index, weights: np.ndarray) -> Sample:
        """Each target is a problem of its own."""
        if not self._as_sums:
            sample = Sample.of(self.data_of(batch), weights, self.copies)
            return sample._replace(Y=sample.Y[:, None])
        # A square root has a row for each target, so every batch is filled to the first one's size.
        targets = np.arange(len(self.active))
        filled = np.resize(targets[batch], len(targets[self.batches[0]]))
        sample = Sample.reduced(self.data_of(filled), weights)
        return sample._replace(Y=sample.Y[: len(targets[batch]), None])


class Training:
    """The weights of some training rows and of those that they hold out, and their spectra."""

    def __init__(
        self,
        shared: Shared,
        task: Task,
        scales: Sequence[np.ndarray],
        train: np.ndarray,
        valid: np.ndarray,
    ) -> None:
        self.train = train
        self.valid = valid
        self.rows = Partialled(shared.read(slice(1), train), task)
        self.spectra = [Spectrum(self.rows, each) for each in scales]
