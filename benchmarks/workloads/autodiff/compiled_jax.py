"""JAX, compiled, through the same form as ours, on arrays that it already holds."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import linalg
from numpy.typing import ArrayLike

from ..cases import Case
from ..devices import JAX_PLATFORMS
from .hold_out import HoldOut, hold_out_loss

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_default_device", "cpu")  # a GPU gets only what is put on it
jax.config.update("jax_default_matmul_precision", "highest")  # no TF32, as in PyTorch
# Each gradient is waited for, so handing it to another thread would only add to its time.
jax.config.update("jax_cpu_enable_async_dispatch", False)

Product = Callable[[jax.Array], jax.Array]


def implicit(matrix: jax.Array, product: Product, targets: jax.Array) -> jax.Array:
    """Differentiated through `product`, so that the backward pass forms no matrix."""
    factor = linalg.cho_factor(jax.lax.stop_gradient(matrix), lower=True)
    return jax.lax.custom_linear_solve(
        product, targets, lambda _, b: linalg.cho_solve(factor, b), symmetric=True
    )


def plain(matrix: jax.Array, product: Product, targets: jax.Array) -> jax.Array:
    """The fastest of JAX's ready-made solves here."""
    return linalg.solve(matrix, targets, assume_a="pos")


_GRADIENTS = {
    method: jax.jit(
        jax.value_and_grad(partial(hold_out_loss, xp=jnp, solve=solve)), static_argnums=2
    )
    for method, solve in (("jax", implicit), ("jax-plain", plain))
}


def _on_device(values: ArrayLike, device: str) -> jax.Array:
    """A GPU's case holds PyTorch's tensors. They go through the host, before any timing."""
    on_host = np.asarray(values.cpu() if hasattr(values, "cpu") else values)
    if device == "cpu":
        return jnp.asarray(on_host)
    return jax.device_put(on_host, jax.devices(JAX_PLATFORMS[device])[0])


def prepare(method: str, case: Case, built: bool) -> Callable[[], jax.Array]:
    place = partial(_on_device, device=case.device)
    data, lambdas = HoldOut.of(case, place), place(case.lambdas)
    data, gradient = data.precomputed() if built else data, _GRADIENTS[method]
    return lambda: gradient(lambdas, data, case.gammas)[1]
