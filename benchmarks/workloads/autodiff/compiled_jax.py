"""JAX, compiled, through the same form as ours, on arrays that it already holds."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.scipy import linalg

from ..cases import Case
from .hold_out import HoldOut, hold_out_loss

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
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


def prepare(method: str, case: Case, built: bool) -> Callable[[], jax.Array]:
    data, lambdas = HoldOut.of(case, jnp.asarray), jnp.asarray(case.lambdas)
    data, gradient = data.precomputed() if built else data, _GRADIENTS[method]
    return lambda: gradient(lambdas, data, case.gammas)[1]
