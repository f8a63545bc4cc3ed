"""Plain PyTorch through the smaller of the D×D and N×N systems."""

from functools import partial

from ..cases import Case, Gradient
from ..devices import GPUS

DEVICES = ["cpu", *GPUS]
KEEPS_THREADS = True
TAKES_FOLDS = True


def prepare(case: Case, built: bool = False) -> Gradient:
    from ..autodiff import same_form

    return same_form.prepare(case, built)


prepare_built = partial(prepare, built=True)
