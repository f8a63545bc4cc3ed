import numpy as np
import pytest
from scipy.linalg import toeplitz
from sklearn.linear_model import Ridge

from multiridge.benchmarks import lpv
from multiridge.benchmarks.workloads import datasets, problems


@pytest.mark.parametrize("name", problems.PROBLEMS)
def test_a_seed_decides_the_draw(name):
    first, again, other = (problems.PROBLEMS[name](seed) for seed in (0, 0, 1))
    assert np.array_equal(first.X, again.X) and np.array_equal(first.y, again.y)
    assert not np.array_equal(first.y, other.y)


@pytest.mark.parametrize(("correlation", "n_targets"), [(0.0, 1), (0.9, 1), (0.0, 3)])
def test_the_exact_error_is_that_of_100_000_test_rows(correlation, n_targets):
    problem = problems.gaussian(0, 25, 30, 0.5, 10, correlation, n_targets)
    model = Ridge().fit(problem.X, problem.y + 20)
    rng = np.random.default_rng(1)
    X = rng.multivariate_normal(np.zeros(30), toeplitz(correlation ** np.arange(30)), 100_000)
    signal = X @ problem.true_coef
    y = signal + np.sqrt(np.mean(signal**2) / 10) * rng.standard_normal(signal.shape)
    literal = np.mean((model.predict(X) - y) ** 2) / y.var(axis=0).mean()
    assert problem.error(model.predict) == pytest.approx(literal, rel=0.02)


def test_the_exact_error_on_rare_indicators_is_that_of_other_draws_of_rows():
    problem = problems.rare_indicators(0)
    model = Ridge(0.1).fit(problem.X, problem.y + 2)
    rng = np.random.default_rng(1)
    X = rng.random((4000, 1000)) < 0.02
    signal = (X @ problem.true_coef)[:, None]
    y = signal + rng.lognormal(size=(4000, 200)) - np.exp(0.5)
    literal = np.mean((model.predict(X)[:, None] - y) ** 2) / y.var()
    assert problem.error(model.predict) == pytest.approx(literal, rel=0.04)


def test_training_rows_have_the_stated_sparsity_noise_and_correlation():
    problem = problems.gaussian(0, 20_000, 20, informative=0.25, snr_db=10, correlation=0.9)
    signal = problem.X @ problem.true_coef
    assert np.count_nonzero(problem.true_coef) == 5
    assert signal.var() / (problem.y - signal).var() == pytest.approx(10, rel=0.05)
    assert np.corrcoef(problem.X.T)[3, 4:6] == pytest.approx([0.9, 0.81], abs=0.01)


@pytest.mark.parametrize("protocol", lpv.PROTOCOLS)
def test_the_true_lpv_coefficients_leave_only_noise_at_14_db(protocol):
    X, y = lpv.simulate(20_000, np.random.default_rng(0), protocol)
    signal = X @ lpv.true_coef().ravel()
    assert X.shape == (20_000, 480)
    assert (y - signal).std() == pytest.approx(0.5, rel=0.02)
    assert 10 * np.log10(signal.var() / 0.25) == pytest.approx(14, abs=0.5)


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("diabetes", (442, 10)),
        ("Hitters", (263, 19)),
        ("College", (777, 17)),
        ("chem_proc_yield", (152, 57)),
        ("meats", (215, 100)),
        ("permeability_qsar", (165, 1107)),
        ("ames", (245, 249)),
        ("tate_text", (357, 3307)),
        ("NCI60", (64, 6830)),
        ("coffee", (60, 1841)),
    ],
)
def test_real_sets_are_complete(name, shape):
    X, y = datasets.load(name)
    assert X.shape == shape and len(y) == len(X)
    assert np.isfinite(X).all() and np.isfinite(y).all()


def test_outer_folds_test_each_row_once_and_never_a_training_row():
    tested = []

    def record(X):
        tested.append({tuple(row) for row in X})
        return np.zeros(len(X))

    for seed in range(problems.OUTER_FOLDS):
        problem = problems.outer_fold(seed, "diabetes")
        problem.error(record)
        assert not tested[-1] & {tuple(row) for row in problem.X}
    assert sum(map(len, tested)) == len(set().union(*tested)) == 442


def test_unknown_names_are_refused():
    with pytest.raises(ValueError, match="protocol"):
        problems.parameter_varying(0, "ours")
    with pytest.raises(ValueError, match="iris"):
        datasets.load("iris")
