"""PyTorch's backpropagation through the D×D solve: the paper's baseline."""

from .. import objective
from ..cases import Case, Gradient
from ..devices import GPUS

DEVICES = ["cpu", *GPUS]
KEEPS_THREADS = True
TAKES_FOLDS = True


def prepare(case: Case) -> Gradient:
    # A set-up on SciPy would leave its threads spinning against PyTorch's, and so slow autograd.
    return objective.prepare(case, on_torch=True, method="autograd")
