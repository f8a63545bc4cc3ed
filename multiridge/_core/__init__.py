"""The paper's method: the cross-validation loss of multi-ridge regression, and its gradient.

This folder imports no other part of the package. To follow a gradient, read in this order:

    gradient.py   the formulas, which every form shares
    data.py       rows, and their sums of products
    splits.py     which rows train, and which validate
    primal.py     the D×D form, which is the shortest way through the formulas
    loss.py       the choice of a form, and the way from λ to the answer
    descent.py    the steps on λ

The rest makes that fast or safe:

    dual.py            the N×N form, for wide data
    whole.py           the fit on all rows, from which the next two forms take many folds
    downdate.py        folds of any size
    leave_one_out.py   single rows
    guards.py          what keeps the digits that tiny penalties would lose
    parts.py           the splits that those guards must solve apart
    kernel.pyx         the hot loops again, compiled; `compiled.py` loads it
    backends/          the linear algebra, on the CPU and on other devices

To add a form, derive it from `Form` and write its `solutions` with the primitives of
`backends/interface.py`, so that it runs on both back ends. Say when it suits in `choose_form`. Add
it to the tests' `form` fixture, which compares it with the literal formulas of their oracle.
Whatever the kernel does, the general path must do too.
"""

from .backends import Array, Backend, Cholesky, Device, Implicit, ScipyBackend, backend_for, formed
from .data import Blocks, Data, Rows, Sums
from .loss import Loss
from .splits import Index, Splits, as_index

__all__ = [
    "Array",
    "Backend",
    "Blocks",
    "Cholesky",
    "Data",
    "Device",
    "Implicit",
    "Index",
    "Loss",
    "Rows",
    "ScipyBackend",
    "Splits",
    "Sums",
    "as_index",
    "backend_for",
    "formed",
]
