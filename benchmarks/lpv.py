"""The linear parameter-varying (LPV) system of the paper's third example."""

import numpy as np

LAGS = 30
BASIS_NAMES = ("1", "p", "p²", "p³", "sin p", "cos p", "sin²p", "cos²p")
PROTOCOLS = ("paper", "authors")
NOISE = 0.5  # a standard deviation, which gives about 14 dB under both protocols


def basis(p: np.ndarray) -> np.ndarray:
    """The functions of the scheduling variable that a coefficient may combine: (len(p), 8)."""
    sin, cos = np.sin(p), np.cos(p)
    return np.column_stack([np.ones_like(p), p, p**2, p**3, sin, cos, sin**2, cos**2])


def true_coef() -> np.ndarray:
    """The system's coefficients, indexed by signal (y, u), lag − 1 and basis function."""
    coef = np.zeros((2, LAGS, len(BASIS_NAMES)))
    for signal, lag, function, value in [
        (0, 2, "cos p", 0.5),
        (0, 3, "sin²p", -0.1),
        (1, 2, "cos p", 1.0),
        (1, 2, "sin p", -1.0),
        (1, 3, "sin p", 3.0),
    ]:
        coef[signal, lag - 1, BASIS_NAMES.index(function)] = value
    return coef


def simulate(
    n_rows: int, rng: np.random.Generator, protocol: str = "paper"
) -> tuple[np.ndarray, np.ndarray]:
    """Regressors (n_rows, 480), in the order of `true_coef().ravel()`, and outputs (n_rows,).

    The paper's text draws p from a normal law of variance π. Its authors' code draws p from
    U(0, π), and holds y at zero until the first row.
    """
    if protocol not in PROTOCOLS:
        raise ValueError(f"protocol must be one of {PROTOCOLS}, not {protocol!r}.")
    n = n_rows + LAGS
    p = rng.normal(0, np.sqrt(np.pi), n) if protocol == "paper" else rng.uniform(0, np.pi, n)
    u = rng.standard_normal(n)
    y = NOISE * rng.standard_normal(n)
    sin, cos = np.sin(p), np.cos(p)
    start = 3 if protocol == "paper" else LAGS
    y[:start] = 0
    for k in range(start, n):
        y[k] += 0.5 * cos[k] * y[k - 2] - 0.1 * sin[k] ** 2 * y[k - 3]
        y[k] += (cos[k] - sin[k]) * u[k - 2] + 3 * sin[k] * u[k - 3]
    past = np.arange(LAGS, n)[:, None] - np.arange(1, LAGS + 1)
    X = np.hstack([y[past], u[past]])[:, :, None] * basis(p[LAGS:])[:, None, :]
    return X.reshape(n_rows, -1), y[LAGS:]
