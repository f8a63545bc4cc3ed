"""Compiled JAX through the smaller system, with its ready-made solve."""

from functools import partial

from ..cases import Case, Gradient
from ..devices import GPUS, require_jax

NEEDS = ["jax"]
DEVICES = ["cpu", *GPUS]
KEEPS_THREADS = True
COMPILES = True
ON_REQUEST = True


require = require_jax


def prepare(case: Case, built: bool = False) -> Gradient:
    from ..autodiff import compiled_jax

    return compiled_jax.prepare("jax-plain", case, built)


prepare_built = partial(prepare, built=True)
