"""The compiled kernel and the general path both give the definition, on any ordinary input."""

import pickle
import pickletools
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from oracle import loss_and_matrix_grad, regression, relative_error
from scipy.sparse import csr_array
from sklearn.model_selection import KFold, TimeSeriesSplit

from multiridge import CVObjective, MultiRidgeCV
from multiridge._core import compiled
from multiridge._core.gradient import Form
from multiridge._core.loss import small_loss

seeded = settings(
    max_examples=120,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
both_paths = pytest.mark.parametrize("path", ["kernel", "general_path"])


def unaligned(values):
    room = np.empty(values.nbytes + 1, np.uint8)[1:].view(values.dtype).reshape(values.shape)
    room[...] = values
    return room


LAYOUTS = [
    np.ascontiguousarray,
    np.asfortranarray,
    unaligned,
    lambda values: values[::-1].copy()[::-1],
    lambda values: values.repeat(2, 0)[::2],
    lambda values: values.repeat(3, -1)[..., ::3],
    lambda values: values.astype(values.dtype.newbyteorder()),
    lambda values: np.broadcast_to(values, values.shape),  # read-only
]


@st.composite
def splits_of(draw, N):
    """A `cv`, and its pairs."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    kind, K = draw(st.sampled_from(["count", "shuffled", "ordered", "drawn"])), rng.integers(2, 6)
    if kind == "count":
        count = draw(st.sampled_from([int(K), N // 2, N]))
        return count, list(KFold(count).split(range(N)))
    if kind == "drawn":  # they overlap, repeat rows, and may leave some out
        pairs = [(rng.choice(N, 3 * N), rng.choice(N, N // 2)) for _ in range(K - 1)]
    else:
        shuffled = KFold(K, shuffle=True, random_state=0)
        pairs = list((shuffled if kind == "shuffled" else TimeSeriesSplit(2)).split(range(N)))
    layout, kind = draw(st.sampled_from(LAYOUTS)), draw(st.sampled_from(["i8", "i4", "u2"]))
    return [[layout(rows.astype(kind)) for rows in pair] for pair in pairs], pairs


@both_paths
@seeded
@given(st.data(), st.integers(18, 110), st.integers(1, 40), st.integers(1, 19), st.booleans())
def test_any_shape_strides_weights_and_splits(path, request, data, N, D, M, intercept):
    request.getfixturevalue(path)
    draw = data.draw
    X, Y, lambdas = regression(N, D, M, draw(st.integers(0, 999)))
    X, lambdas = X + 3 * intercept, np.sign(lambdas) * (0.05 + abs(lambdas))
    cv, pairs = draw(splits_of(N))
    weights = draw(st.sampled_from([None, None, 1 + np.arange(N) % 3, np.arange(N) % 3]))
    if weights is not None:
        pairs = [[rows.repeat(weights[rows]) for rows in pair] for pair in pairs]
        pairs = [pair for pair in pairs if len(pair[1])]
    gammas = draw(st.lists(st.sampled_from([1.0, 0.5, -2.0]), min_size=1, max_size=3))
    options = {"gammas": gammas, "mu": draw(st.sampled_from([0, 0.3])), "fit_intercept": intercept}
    want_loss, want = loss_and_matrix_grad(X, Y, pairs, lambdas, **options)

    X, Y, lambdas = (draw(st.sampled_from(LAYOUTS))(values) for values in (X, Y, lambdas))
    loss, grad = CVObjective(X, Y, cv, sample_weight=weights, **options).value_and_grad(lambdas)
    assert loss == pytest.approx(want_loss, rel=1e-8)
    assert relative_error(grad, np.diag(want)) < 1e-8


@both_paths
@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-8), ("f4", 1e-4)])
@pytest.mark.parametrize("size", [(1500, 3, 1), (500, 20, 204), (3000, 20, 205), (40, 2600, 2)])
def test_sizes_beyond_one_block_of_rows(path, request, size, dtype, tolerance):
    request.getfixturevalue(path)
    X, Y, lambdas = regression(*size)
    lambdas = 0.5 + abs(lambdas)
    rows = np.arange(len(X))
    pairs = [(rows[9:], rows[:9])]
    if size[1] > size[0]:  # the same problem, with its columns of zeros left out
        X[:, 30:-30] = 0
    used = X.any(0)
    _, want = loss_and_matrix_grad(X[:, used], Y, pairs, lambdas[used])
    _, grad = CVObjective(X.astype(dtype), Y.astype(dtype), pairs).value_and_grad(lambdas)
    assert grad.dtype == dtype and not grad[~used].any()
    assert relative_error(grad[used], np.diag(want)) < tolerance


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_the_sums_are_exact_at_every_width_of_a_tile(kernel, dtype):
    """Short rows take AVX2, and longer ones take AVX-512 if the processor has it."""
    rng = np.random.default_rng(0)
    for D, M in product(range(1, 70), (1, 5, 33)):
        Z = rng.integers(-9, 10, (300, D + M)).astype(dtype)
        sets = [np.arange(200), np.arange(200, 300)]
        for rows, table in zip(sets, kernel.sums(Z[:, :D], Z[:, D:], None, sets), strict=True):
            want = Z[rows].T @ Z[rows]
            assert np.array_equal(np.triu(table[:D]), np.triu(want[:D]))
            assert np.array_equal(table[D, D:], want.diagonal()[D:])


@pytest.fixture
def only_kernel(kernel, monkeypatch):
    monkeypatch.setattr(Form, "value_and_slope", lambda *_: pytest.fail("the kernel declined"))


@pytest.mark.parametrize(("dtype", "tolerance"), [("f8", 1e-12), ("f4", 1e-4)])
def test_the_factor_and_the_solves_hold_at_every_width_of_a_tile(dtype, tolerance, only_kernel):
    """The last two sizes are too large for tiles, and take LAPACK."""
    for D, M in [*product(range(1, 70), (1, 9, 33)), (316, 10), (540, 2), (60, 1600)]:
        X, Y, lambdas = regression(3 * D + 9, D, M)
        pairs = list(KFold(2).split(X))
        _, want = loss_and_matrix_grad(X, Y, pairs, lambdas, mu=0.1)
        _, grad = CVObjective(X.astype(dtype), Y.astype(dtype), 2, mu=0.1).value_and_grad(lambdas)
        assert relative_error(grad, np.diag(want)) < tolerance, (D, M)


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("column", [1, 5, 6, 19])
@pytest.mark.parametrize("times", [0, 1], ids=["zeros", "copy"])
def test_it_declines_a_singular_matrix(dtype, column, times, kernel):
    X, Y, _ = (values.astype(dtype) for values in regression(100, 20, 2))
    X[:, column] = times * X[:, 0]
    gradient, _ = small_loss(X, Y, 2, [1.0], 0.0, intercept=False)
    assert gradient(np.ones(20)) and gradient(np.zeros(20)) is None


@pytest.mark.parametrize("dtype", ["f8", "f4"])
@pytest.mark.parametrize("cv", [4, KFold(3, shuffle=True), TimeSeriesSplit(2)], ids=str)
@pytest.mark.parametrize("weights", [None, np.arange(200) % 3], ids=["even", "weighted"])
def test_it_serves_the_objective_and_the_descent(dtype, cv, weights, only_kernel):
    X, Y, lambdas = (values.astype(dtype) for values in regression(200, 6, 2))
    lambdas[:2] = 0, 1e-6  # small penalties are ordinary where the columns are
    options = {"gammas": (0.5, 2.0), "mu": 0.1, "fit_intercept": True}
    _, grad = CVObjective(X + 1000, Y, cv, sample_weight=weights, **options).value_and_grad(lambdas)
    model = MultiRidgeCV(cv, "adam", lambdas, 0.01, max_iter=3, **options).fit(X, Y, weights)
    assert grad[1:].all() and (model.lambdas_[1:] != abs(lambdas[1:])).all()


def test_it_serves_the_blocks_of_tall_data(only_kernel):
    X, y, _ = regression(10_000, 3)
    history = MultiRidgeCV(5, "adam", 1.0, max_iter=20, random_state=0).fit(X, y).history_
    assert history[-1] < 0.9 * history[0]


def test_an_objective_keeps_its_own_copy_of_the_splits(kernel):
    X, y, lambdas = regression(30, 3)
    pairs = list(KFold(3).split(X))
    objective, want = CVObjective(X, y, pairs), CVObjective(X, y, 3).matrix_grad(lambdas)
    pairs.pop()[0][:] = pairs[0][1][:] = 0
    assert relative_error(objective.matrix_grad(lambdas), want) < 1e-12


@pytest.mark.parametrize("row", [0, 20, 29], ids=["training", "validation", "unlisted"])
@pytest.mark.parametrize("name", "XY")
@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_bad_value_is_refused_wherever_it_is(row, name, value, intercept):
    X, Y, _ = regression(30, 3, 2)
    {"X": X, "Y": Y}[name][row, 1] = value
    pairs = [(np.arange(15), np.arange(15, 29 if row == 29 else 30))]
    with pytest.raises(ValueError, match=f"{name} contains NaN, infinity or values too large"):
        CVObjective(X, Y, pairs, fit_intercept=intercept)


X, Y, LAMBDAS = regression(10, 3, 2)
TABLE, TERMS, LIMITS = np.ones((1, 4, 5)), [(1.0, 1.0, 0.0)], (0, 0, 0)
HUGE = np.broadcast_to(0.0, (50_000, 1))


@pytest.mark.parametrize(
    ("name", "arguments", "error"),
    [
        ("sums", (X, Y, None, [[0, 10]]), IndexError),
        ("sums", (X, Y, None, [[-1]]), IndexError),
        ("sums", (X[:0], Y[:0], None, [[0]]), IndexError),
        ("sums", (X, Y[1:], None, [[0]]), ValueError),
        ("sums", (X, Y[:, :0], None, [[0]]), ValueError),
        ("sums", (X, None, None, [[0]]), ValueError),
        ("sums", (X, Y.astype("f4"), None, [[0]]), ValueError),
        ("sums", (X.astype(int), Y, None, [[0]]), ValueError),
        ("sums", (X, Y, np.ones(9), [[0]]), ValueError),
        ("sums", (HUGE.T, Y[:1], None, [[0]]), ValueError),
        ("sums", (HUGE.T[:, :40_000], Y[:1], None, [[0]] * 100_000), MemoryError),
        ("of_others", (X,), TypeError),
        ("value_and_grad", (TABLE, TABLE[:, 1:], False, TERMS, LIMITS, LAMBDAS), ValueError),
        ("value_and_grad", (TABLE, TABLE.astype("f4"), False, TERMS, LIMITS, LAMBDAS), ValueError),
        ("value_and_grad", (TABLE.mT, TABLE.mT, False, TERMS, LIMITS, LAMBDAS), ValueError),
        ("value_and_grad", (TABLE, TABLE, False, TERMS, LIMITS[1:], LAMBDAS), ValueError),
        ("scaled_gram", (X, LAMBDAS[1:]), ValueError),
        ("scaled_gram", (X[:0], LAMBDAS), ValueError),
        ("scaled_gram", (HUGE.copy(), LAMBDAS[:1]), ValueError),
    ],
)
def test_it_checks_every_index_and_allocation(name, arguments, error, kernel):
    with pytest.raises(error):
        getattr(kernel, name)(*arguments)


def test_threads_may_share_an_objective(kernel):
    X, Y, lambdas = regression(300, 30, 3)
    objective, points = CVObjective(X, Y, fit_intercept=True), np.outer(range(40), lambdas)
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(objective, points))
    assert found == list(map(objective, points))


def test_both_paths_take_the_same_descent(kernel, monkeypatch):
    X, Y, _ = regression(80, 8, 2)
    model = MultiRidgeCV(optimizer="adam", init=1.0, max_iter=30, mu=0.01, random_state=0)
    want = model.fit(X, Y).lambdas_
    monkeypatch.setattr(compiled, "kernel", None)
    assert relative_error(model.fit(X, Y).lambdas_, want) < 1e-8


@pytest.mark.parametrize("kind", ["tall", "wide", "sparse"])
def test_a_pickle_names_only_public_classes(kind):
    X, y, lambdas = regression(30, 4 if kind == "tall" else 400)
    X = csr_array(X * (abs(X) > 2.2)) if kind == "sparse" else X
    objective = CVObjective(X, y, TimeSeriesSplit(2), fit_intercept=True)
    objective(lambdas)
    stored = pickle.dumps([objective, MultiRidgeCV(store_covariance=True).fit(X, y)])
    words = {text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)}
    modules = {word for word in words if word.startswith("multiridge")}
    assert modules == {"multiridge._objective", "multiridge._estimators.ridge_cv"}
