"""Every fast way that we know to take a gradient in JAX. Which wins depends on size and machine.

Tall data     `lax.custom_linear_solve` on a Cholesky factor, `solve(assume_a="pos")` and
              `jnp.linalg.solve`.
Tall, built   Each of those, also with the validation rows summed and all sums compiled in.
Tall folds    The first and the last, on each fold's sums, batched or fold by fold.
Wide data     `lax.custom_linear_solve` on one kernel, which all folds share. It is differentiated
              through products with X, so that its backward pass forms no matrix.
"""

from collections.abc import Callable, Iterator
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import linalg

from ..cases import Case
from . import compiled_jax
from .hold_out import HoldOut, Solve, hold_out_loss

Gradient = Callable[[], np.ndarray]


def _by_lu(matrix: jax.Array, product: compiled_jax.Product, targets: jax.Array) -> jax.Array:
    return jnp.linalg.solve(matrix, targets)


def candidates(case: Case, built: bool = False) -> list[Gradient]:
    """For one split, or for equal consecutive folds with an intercept. A first call compiles."""
    ways = _for_folds(case) if case.fit_intercept else _for_one_split(case, built)
    lambdas = jnp.asarray(case.lambdas)
    return [partial(_gradient, jax.jit(jax.value_and_grad(f)), lambdas, *data) for f, data in ways]


def _gradient(
    compiled: Callable[..., tuple[jax.Array, jax.Array]], *data: jax.Array | HoldOut
) -> np.ndarray:
    return np.asarray(compiled(*data)[1])


# A loss of λ and some arrays, and those arrays.
Way = tuple[Callable[..., jax.Array], tuple[jax.Array | HoldOut, ...]]


def _for_one_split(case: Case, built: bool) -> Iterator[Way]:
    data = HoldOut.of(case, jnp.asarray)
    n_train, D = data.X_train.shape
    solves: list[Solve] = [compiled_jax.implicit]
    if n_train >= D:  # on wide data the others form a second kernel, and take twice as long
        solves += [compiled_jax.plain, _by_lu]
    data = data.precomputed() if built else data
    for solve in solves:
        yield partial(hold_out_loss, gammas=(1.0,), xp=jnp, solve=solve), (data,)
        if built and n_train >= D:
            yield _from_sums(data, solve), ()


def _from_sums(data: HoldOut, solve: Solve) -> Callable[[jax.Array], jax.Array]:
    """The loss with the validation rows summed too, and all sums compiled in."""
    X, Y = data.X_valid, data.Y_valid
    gram, moment, squares = X.T @ X, X.T @ Y, (Y * Y).sum()

    def loss(lambdas: jax.Array) -> jax.Array:
        ridge = len(data.X_train) * lambdas**2
        coef = _ridge(data.gram, ridge, data.moment, solve)
        return ((coef * (gram @ coef - 2 * moment)).sum() + squares) / (2 * len(X))

    return loss


def _ridge(gram: jax.Array, ridge: jax.Array, moment: jax.Array, solve: Solve) -> jax.Array:
    return solve(gram + jnp.diag(ridge), lambda v: gram @ v + ridge[:, None] * v, moment)


def _for_folds(case: Case) -> Iterator[Way]:
    K = len(case.splits)
    N, D = case.X.shape
    data = tuple(jnp.asarray(values).reshape(K, N // K, -1) for values in (case.X, case.Y))
    if D >= N - N // K:
        yield _wide_folds, data
        return
    for solve in (compiled_jax.implicit, _by_lu):
        for batched in (True, False):
            yield partial(_tall_folds, solve=solve, batched=batched), data


def _tall_folds(
    lambdas: jax.Array, X: jax.Array, Y: jax.Array, solve: Solve, batched: bool
) -> jax.Array:
    """From each fold's sums. X is (K, n_V, D)."""
    K, n_valid, _ = X.shape
    X = jnp.concatenate([X, jnp.ones_like(X[..., :1])], 2)
    grams, moments = X.mT @ X, X.mT @ Y
    ridge = (K - 1) * n_valid * jnp.pad(lambdas**2, (0, 1))

    def squares(gram: jax.Array, moment: jax.Array) -> jax.Array:
        coef = _ridge(grams.sum(0) - gram, ridge, moments.sum(0) - moment, solve)
        return (coef * (gram @ coef - 2 * moment)).sum()

    if batched:
        total = jax.vmap(squares)(grams, moments).sum()
    else:
        total = jnp.stack([squares(grams[k], moments[k]) for k in range(K)]).sum()
    return (total + (Y * Y).sum()) / (2 * K * n_valid)


def _wide_folds(lambdas: jax.Array, X: jax.Array, Y: jax.Array) -> jax.Array:
    """One kernel for all folds, differentiated through products with X that they share too."""
    K, n_valid, D = X.shape
    N = K * n_valid
    X, Y = X.reshape(N, D), Y.reshape(N, -1)
    held_out = np.arange(N) // n_valid == np.arange(K)[:, None]
    trains = [np.flatnonzero(~fold) for fold in held_out]
    is_training = ~held_out[:, None]  # vectors are (K, M + 1, N), and zero on their own fold
    variances = lambdas**-2
    system = jax.lax.stop_gradient((X * variances) @ X.T) + (N - n_valid) * jnp.eye(
        N, dtype=X.dtype
    )
    factors = [linalg.cho_factor(system[rows][:, rows], lower=True) for rows in trains]

    def times_kernel(duals: jax.Array) -> jax.Array:
        return (((duals.reshape(-1, N) @ X) * variances) @ X.T).reshape(duals.shape)

    def product(duals: jax.Array) -> jax.Array:
        return is_training * times_kernel(is_training * duals) + (N - n_valid) * duals

    def solve(_: compiled_jax.Product, vectors: jax.Array) -> jax.Array:
        each = (
            jnp.zeros_like(own).at[:, rows].set(linalg.cho_solve(factor, own[:, rows].T).T)
            for own, rows, factor in zip(vectors, trains, factors, strict=True)
        )
        return jnp.stack(list(each))

    targets = is_training * jnp.vstack([Y.T, jnp.ones(N, X.dtype)])
    solved = jax.lax.custom_linear_solve(product, targets, solve, symmetric=True)
    of_targets, of_ones = solved[:, :-1], solved[:, -1:]
    intercept = of_targets.sum(2, keepdims=True) / of_ones.sum(2, keepdims=True)
    errors = times_kernel(of_targets - intercept * of_ones) + intercept - Y.T
    return (held_out[:, None] * errors**2).sum() / (2 * N)
