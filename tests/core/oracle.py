"""The paper's formulas, literally and slowly. Nothing here is shared with the solvers."""

import numpy as np


def split_terms(X, Y, train, valid, lambdas, intercept):
    if intercept:
        X, lambdas = np.column_stack([X, np.ones(len(X))]), np.append(lambdas, 0)
    Y, Lambda = Y.reshape(len(Y), -1), np.diag(lambdas)
    A = np.linalg.inv(X[train].T @ X[train] + len(train) * Lambda @ Lambda)
    Theta = A @ X[train].T @ Y[train]
    return Lambda, A, Theta, X[valid], X[valid] @ Theta - Y[valid]


def loss_and_matrix_grad(X, Y, splits, lambdas, gammas=(1.0,), mu=0.0, fit_intercept=False):
    loss, grad = 0.0, 0.0
    for train, valid in splits:
        n_train, n_valid, count = len(train), len(valid), len(splits) * len(gammas)
        for gamma in gammas:
            L, A, Theta, X_valid, R = split_terms(
                X, Y, train, valid, gamma * lambdas, fit_intercept
            )
            B = A @ X_valid.T @ R @ Theta.T
            loss += np.sum(R**2) / (2 * n_valid * count)
            grad = grad - gamma * n_train / n_valid * (L @ B + B @ L) / count
        L, A, Theta, _, _ = split_terms(X, Y, train, valid, lambdas, fit_intercept)
        G = A @ L @ L @ Theta @ Theta.T
        loss += mu / 2 * np.sum((L @ Theta) ** 2)
        grad = grad + mu * (L @ Theta @ Theta.T - n_train * (L @ G + G @ L))
    return loss, grad[: len(lambdas), : len(lambdas)]


def stacked_least_squares(X, y, lambdas):
    """Fitted values with an intercept, on standardised columns."""
    Z = (X - X.mean(0)) / X.std(0)
    system = np.vstack([Z, np.sqrt(len(X)) * np.diag(lambdas)])
    system /= np.linalg.norm(system, axis=0)
    theta = np.linalg.lstsq(system, np.append(y - y.mean(), 0 * lambdas), rcond=1e-13)[0]
    return system[: len(X)] @ theta + y.mean()


def relative_error(got, want):
    return np.linalg.norm(np.asarray(got, float) - want) / np.linalg.norm(want)


def regression(n_rows, n_features, n_targets=None, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features))
    theta = rng.normal(size=(n_features, n_targets or 1)) * (np.arange(n_features) < 4)[:, None]
    Y = X @ theta + 0.5 * rng.normal(size=(n_rows, n_targets or 1)) + 1
    return X, Y if n_targets else Y[:, 0], rng.normal(size=n_features)
