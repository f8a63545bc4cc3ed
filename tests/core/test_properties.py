import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import regression, relative_error

from multiridge import CVObjective, MultiRidgeCV
from multiridge._core.dual import Dual
from multiridge._core.gradient import loss_terms
from multiridge._core.guards import penalties_of
from multiridge._core.primal import Primal

seeded = settings(max_examples=25, derandomize=True, deadline=None, database=None)
problems = st.builds(
    regression, st.integers(15, 40), st.integers(1, 50), st.integers(1, 3), st.integers(0, 999)
)


@seeded
@given(problems, st.integers(2, 6), st.booleans())
def test_primal_equals_dual(problem, cv, intercept):
    X, Y, lambdas = problem
    objective = CVObjective(X, Y, cv, fit_intercept=intercept)
    terms = loss_terms([1.0], 0.1, cv)
    forms = (form(objective._data, objective._splits, terms) for form in (Primal, Dual))
    penalties = penalties_of(objective._data, objective._read(lambdas))
    grads = (
        form.value_and_slope(penalties, np.arange(cv))[1][: len(lambdas)] * lambdas
        for form in forms
    )
    assert relative_error(*grads) < 1e-8


@seeded
@given(
    problems,
    st.integers(2, 15),
    st.lists(st.floats(0.3, 3), min_size=1, max_size=3),
    st.floats(0, 1),
)
def test_analytic_equals_autograd(problem, cv, gammas, mu):
    X, Y, lambdas = problem
    objective = CVObjective(X, Y, cv, gammas, mu, sample_weight=1 + np.arange(len(X)) % 3)
    grads = (objective.value_and_grad(lambdas, method)[1] for method in ("analytic", "autograd"))
    assert relative_error(*grads) < 1e-8


@seeded
@given(problems, st.sampled_from(["auto", "gd"]), st.integers(0, 999))
def test_fit_ignores_units_offsets_and_column_order(problem, optimizer, seed):
    X, Y, _ = problem
    rng, D = np.random.default_rng(seed), X.shape[1]
    moved = ((X + rng.normal(size=D) * 100) * 10 ** rng.uniform(-6, 6, D))[:, rng.permutation(D)]
    model = MultiRidgeCV(optimizer=optimizer, max_iter=5, random_state=0)
    want = model.fit(X, Y).predict(X)
    assert relative_error(model.fit(moved, 1e3 * Y - 50).predict(moved), 1e3 * want - 50) < 1e-6
