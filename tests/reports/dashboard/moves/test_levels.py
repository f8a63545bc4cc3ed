"""A case's levels, fitted to invented pairs whose truth is known."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from multiridge.benchmarks.harness.store.levels import VERDICTS, Levels, Reading, Timeline
from multiridge.benchmarks.harness.store.saved import Link
from multiridge.benchmarks.harness.verdict import CONFIDENCE, Ratio, tolerance

COMMITS = [f"c{number}" for number in range(60)]
TIMELINE = Timeline(COMMITS, COMMITS, ())
TIME = tolerance("seconds")


def pair(base, head, log, margin, before=1.0):
    ratio = Ratio.around(log, margin)
    numbers = {"before": before, "ratio": ratio.value, "low": ratio.low, "high": ratio.high}
    return COMMITS[head], Link("a.time_it", [], COMMITS[base], **numbers)


def noisy_history(seed):
    """Each commit is paired with the last, and 40 pairs reach further. Their noise is uneven."""
    rng = np.random.default_rng(seed)
    truth = np.cumsum(np.where(rng.random(60) < 0.1, rng.normal(0, 0.4, 60), 0))
    spans = [*itertools.pairwise(range(60))]
    spans += [sorted(rng.choice(60, 2, replace=False)) for _ in range(40)]
    errors = rng.uniform(0.002, 0.04, len(spans))
    logs = [truth[b] - truth[a] for a, b in spans] + rng.normal(0, errors)
    margins = errors * norm.ppf((1 + CONFIDENCE) / 2)
    links = [pair(*span, *numbers) for span, *numbers in zip(spans, logs, margins, strict=True)]
    return truth, links


def test_noisy_redundant_pairs_give_the_true_levels_within_intervals_of_the_right_width():
    scores, errors, chained_errors = [], [], []
    for seed in range(100):
        truth, links = noisy_history(seed)
        levels, chained = Levels(TIMELINE, TIME, links), Levels(TIMELINE, TIME, links[:59])
        for base, head in [(0, 59), (7, 8), (40, 12), *((at, at + 5) for at in range(0, 50, 6))]:
            ratio, true = levels.between(base, head), truth[head] - truth[base]
            scores.append((ratio.log - true) / ratio.margin)
            errors.append(ratio.log - true)
            chained_errors.append(chained.between(base, head).log - true)
    assert np.mean(np.abs(scores) <= 1) == pytest.approx(CONFIDENCE, abs=0.008)
    assert np.std(scores) * norm.ppf((1 + CONFIDENCE) / 2) == pytest.approx(1, abs=0.07)
    assert np.std(errors) < 0.4 * np.std(chained_errors)  # the further pairs were used


def test_the_levels_and_their_intervals_are_those_of_weighted_least_squares():
    _, links = noisy_history(0)
    design, logs = np.zeros((len(links), 60)), []
    for row, (head, link) in zip(design, links, strict=True):
        row[[COMMITS.index(link.base), COMMITS.index(head)]] = np.array([-1, 1])
        row /= link.estimate.margin
        logs.append(link.estimate.log / link.estimate.margin)
    inverse = np.linalg.pinv(design)
    for base, head in [(0, 59), (30, 31), (44, 3)]:
        ratio, weights = (
            Levels(TIMELINE, TIME, links).between(base, head),
            inverse[head] - inverse[base],
        )
        assert ratio.log == pytest.approx(weights @ logs, abs=1e-7)
        assert ratio.margin == pytest.approx(np.linalg.norm(weights), rel=1e-5)


def test_one_pair_gives_the_gates_ratio_interval_and_verdict():
    for log, margin in itertools.product([-0.7, -0.07, 0.03, 0.06, 0.7], [0, 0.01, 0.2]):
        head, link = pair(0, 1, log, margin)
        levels = Levels(TIMELINE, TIME, [(head, link)])
        assert vars(levels.between(0, 1)) == pytest.approx(vars(link.estimate))
        assert levels.verdict(0, 1) == TIME.fine.judge(link.estimate)


@pytest.mark.parametrize(
    "least", [TIME, replace(TIME, higher_is_better=True), replace(TIME, amount=0.3)]
)
def test_the_table_of_verdicts_is_that_of_each_two_levels(least):
    _, links = noisy_history(3)
    levels = Levels(TIMELINE, least, [link for link in links[:59] if link[0] != "c50"])
    table = np.array(VERDICTS)[levels.verdicts()]
    assert set(table.flat) >= {"", "unchanged", "regression", "improvement"}
    for (base, head), verdict in np.ndenumerate(table):
        assert verdict == (levels.verdict(base, head) if levels.ratio(base, head) else "")


def test_the_table_of_verdicts_follows_a_change_of_the_tolerances_rule(monkeypatch):
    levels = Levels(TIMELINE, TIME, [pair(0, 1, 0.7, 0.01)])
    monkeypatch.setattr(type(TIME), "judge", lambda *_: "unchanged")
    assert set(np.array(VERDICTS)[levels.verdicts()].flat) == {"unchanged"}


def test_exact_pairs_stay_exact_beside_noisy_ones():
    links = [pair(0, 1, -0.6, 0.3), pair(1, 2, 0, 0), pair(2, 3, 0.03, 0), pair(0, 3, -0.4, 0.3)]
    levels = Levels(TIMELINE, tolerance("1 - R²"), links)
    assert vars(levels.between(1, 3)) == pytest.approx(vars(Ratio.around(0.03, 0)), rel=1e-6)
    assert levels.between(0, 1).log == pytest.approx(-0.515, rel=1e-5)


def test_other_pairs_blame_no_commit_whose_own_pair_denies_the_change():
    links = [pair(0, 1, 0, 0.05), pair(1, 2, 0, 0.01), pair(0, 2, 0.3, 0.01)]
    causes = {(step.start, step.stop): step.cause for step in Levels(TIMELINE, TIME, links).steps}
    assert causes == {(0, 1): "unverified", (0, 2): "range"}


def test_a_count_that_stayed_joins_the_pairs_of_its_moves():
    readings = [Reading(at, value) for at, value in enumerate([600, 601, 100, 100, 107, 50])]
    links = [pair(1, 2, np.log(1 / 6), 0), pair(3, 4, np.log(1.07), 0)]
    levels = Levels(TIMELINE, tolerance("instructions"), links, readings)
    assert levels.between(0, 4).value == pytest.approx(601 / 600 / 6 * 1.07, rel=1e-4)
    assert levels.ratio(4, 5) is None  # it moved, and no pair has shown that


def test_a_long_history_of_small_exact_changes_keeps_its_precision():
    commits = [f"c{number}" for number in range(500)]
    readings = [Reading(at, 1.001**at) for at in range(500)]
    levels = Levels(Timeline(commits, commits, ()), tolerance("count"), [], readings)
    assert levels.between(0, 499).value == pytest.approx(1.001**499, rel=1e-6)
