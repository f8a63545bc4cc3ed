"""PyTorch through the smaller system, under `torch.compile`."""

import shutil
import sysconfig
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from ..cases import Case, Gradient
from ..devices import GPUS

DEVICES = ["cpu", *GPUS]
KEEPS_THREADS = True
COMPILES = True
ON_REQUEST = True


def require(device: str) -> None:
    if device == "mps":  # https://github.com/pytorch/pytorch/issues/197236
        raise NotImplementedError("torch.compile expects another layout than MPS's solves return")
    if device == "cuda" and not find_spec("triton"):
        raise NotImplementedError("torch.compile needs Triton for CUDA")
    if not any(map(shutil.which, ("g++", "clang++", "cl"))):
        raise NotImplementedError("torch.compile needs a C++ compiler")
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        raise NotImplementedError("torch.compile needs Python's headers")


def prepare(case: Case, built: bool = False) -> Gradient:
    from ..autodiff import same_form

    return same_form.prepare(case, built, compiled=True)


prepare_built = partial(prepare, built=True)
