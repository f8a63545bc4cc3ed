"""Parts the splits into sets that can be solved together. `guards.py` says why some cannot."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .data import Data, Rows
from .downdate import Downdate
from .gradient import Form
from .guards import SMALL_PENALTY, Constant, constant_columns, penalty_floor
from .primal import Primal
from .splits import Splits


class Part(NamedTuple):
    form: Form
    chosen: np.ndarray  # the splits' numbers in that form
    floor: np.ndarray  # (D,): what lifts λ² off zero, by the size of their own rows
    unseen: list[int]  # the columns that add nothing to them, whatever their penalties


class Parts:
    """As a rule there is one part, with all the splits of `form`.

    Splits that have not seen the same columns are a part of their own. A split that holds out an
    outlier is fitted alone, in a new form, on rows that are centred on its own training rows. So is
    one whose D×D matrix is nearly singular for lack of rows, and its new form is the dual one.
    """

    def __init__(
        self, data: Data, form: Form, choose: Callable[[Data, Splits], type[Form]]
    ) -> None:
        self._data, self._form, self._choose = data, form, choose
        self._floor = penalty_floor(data)
        self._is_searched = np.zeros(data.n_columns, bool)
        self._constants: list[Constant] = []  # among the columns that have been searched
        self._own_forms: dict[int, tuple[Form, np.ndarray]] = {}

    def __call__(self, lambdas: np.ndarray) -> Iterator[tuple[Part, np.ndarray]]:
        """Each part and its (D,) penalties. An unseen column is given a safe one."""
        data = self._data
        limit = SMALL_PENALTY[data.backend.limits.bits] / min(self._form.terms).scale
        is_small = lambdas**2 < limit * data.mean_squares
        unseen, n_small = defaultdict(list), is_small.sum()
        alone = {split for split, n_rows in self._training_rows.items() if n_rows < n_small}
        for split, column, is_exact in self._constant_columns(is_small):
            if is_exact:
                unseen[split].append(column)
            elif isinstance(data, Rows):  # blocks have no rows to centre anew
                alone.add(split)
        alike = defaultdict(list)
        for split in unseen.keys() - alone:
            alike[tuple(unseen[split])].append(split)
        ordinary = np.delete(np.arange(len(self._form.splits)), [*unseen, *alone])

        parts = [Part(self._form, ordinary, self._floor, [])] if len(ordinary) else []
        parts += [Part(self._form, np.array(ks), self._floor, [*key]) for key, ks in alike.items()]
        parts += [self._on_its_own(split, unseen[split]) for split in alone]
        for part in parts:
            penalties = lambdas**2 + part.floor
            penalties[part.unseen] += data.mean_squares[part.unseen]
            yield part, penalties

    @cached_property
    def _training_rows(self) -> dict[int, int]:
        """Each split's number of training rows, if the form is primal and any split is wide."""
        form = self._form
        if not (isinstance(form, Primal) and form.has_wide_split):
            return {}
        return {k: int(np.count_nonzero(train)) for k, (train, _) in enumerate(form.splits)}

    def _constant_columns(self, is_small: np.ndarray) -> list[Constant]:
        """Among the columns whose penalties are small. Each column is searched only once."""
        data, form = self._data, self._form
        if not (data.has_intercept or isinstance(form, Downdate)):
            return []  # a split then reads only its own rows, and zeros stay zeros
        is_small[data.n_columns - data.has_intercept :] = False
        new = np.flatnonzero(is_small & ~self._is_searched)
        self._constants += list(constant_columns(data, form.splits, new))
        self._is_searched |= is_small
        return [each for each in self._constants if is_small[each.column]]

    def _on_its_own(self, split: int, unseen: list[int]) -> Part:
        if split not in self._own_forms:
            assert isinstance(self._data, Rows)
            splits = self._form.splits.only([split])
            [(train, _)] = splits
            rows = self._data.centred(train)
            form = self._choose(rows, splits)(rows, splits, self._form.terms)
            self._own_forms[split] = form, penalty_floor(rows)
        form, floor = self._own_forms[split]
        return Part(form, np.arange(1), floor, unseen)
