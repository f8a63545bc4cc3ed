"""The indices and the releases, on invented histories whose changes are known."""

import numpy as np
import pytest
from made_up import commit, link, write_run

from multiridge.benchmarks.harness import cores
from multiridge.reports.dashboard.moves import paired
from multiridge.reports.dashboard.moves.index import Indices
from multiridge.reports.dashboard.pages import standing
from multiridge.reports.dashboard.table import load

NAME = "a.time_it"


def write_levels(folder, levels, noise=0.0, extra=None):
    """`levels[commit][case]` is a true time, or NaN where the suite does not have that case."""
    rng, last = np.random.default_rng(0), {}
    for index, row in enumerate(levels):
        cases = [case for case, level in enumerate(row) if level > 0]
        links = [
            link(last[c], row[c] / levels[last[c]][c] * rng.lognormal(0, noise), NAME, [str(c)])
            for c in cases
            if c in last
        ]
        notes = {"format": 3, "links": links + (extra or {}).get(index, [])}
        drift = rng.lognormal(0, 0.3)  # of the machine, which pairs do not see
        results = {NAME: ("seconds", {"n": cases}, [row[case] * drift for case in cases])}
        write_run(folder / "results", index, results, multiridge=notes)
        last |= dict.fromkeys(cases, index)


def indices_of(folder):
    results = load(folder / "results")
    return results, Indices(results, paired.fit(results), "box")


def heights(indices, base=0):
    return [ratio.value for ratio in indices.around(base, "seconds").values()]


@pytest.mark.parametrize("base", [0, 17, 39])
def test_the_index_follows_known_changes_to_a_hundredth(tmp_path, base):
    rng = np.random.default_rng(1)
    changes = np.where(rng.random((40, 12)) < 0.1, rng.lognormal(0, 0.4, (40, 12)), 1)
    levels = np.cumprod(changes, axis=0) * np.geomspace(1e-6, 10, 12)
    write_levels(tmp_path, levels, noise=0.002)
    truth = np.exp(np.log(levels / levels[base]).mean(axis=1))
    assert np.ptp(np.log(truth)) > 0.1
    assert heights(indices_of(tmp_path)[1], base) == pytest.approx(truth, rel=0.01)


def test_cases_that_come_go_or_skip_commits_do_not_move_it(tmp_path):
    no = np.nan
    levels = [[1, 9, no], [2, 18, no], [2, no, 1e-3], [2, 18, 1e-3], [1, no, 5e-4], [no, no, 5e-4]]
    write_levels(tmp_path, levels)
    assert heights(indices_of(tmp_path)[1]) == pytest.approx([1, 2, 2, 2, 1, 1])


@pytest.mark.parametrize(
    ("levels", "index", "loss"),
    [
        ([[1, 1, 0, 0], [2, 1, 1, 1], [1, 1, 1, 1]], 1, "none"),  # newcomers dilute no way back
        ([[1, 1], [0, 2], [2, 0]], 2, "2.00×"),
        ([[1, 1], [2, 1], [0, 1]], 2**0.5, "2.00×"),
    ],
)
def test_partial_runs_neither_inflate_a_standing_nor_hide_a_loss(tmp_path, levels, index, loss):
    write_levels(tmp_path, levels)
    (tmp_path / "releases.txt").write_text(f"{commit(0)} 1.0")
    results, indices = indices_of(tmp_path)
    assert indices.standings[2].scores["seconds"].ratio.value == pytest.approx(index)
    assert heights(indices)[-1] == pytest.approx(index)
    assert loss in standing.details(results, indices.standings[2])[-1]


def test_a_standing_says_which_cases_were_last_paired_at_an_older_core(tmp_path):
    write_levels(tmp_path, [[1, 1], [2, 1], [0, 1]])
    results, indices = indices_of(tmp_path)
    time, _, loss = standing.details(results, indices.standings[2])
    assert time.endswith("of 2 cases, with 1 last paired at an older core.")
    assert loss.endswith(f"up to {commit(1)[:8]}.")


def test_its_interval_adds_up_the_links_and_weighs_a_direct_pair_against_them(tmp_path):
    direct = {4: [link(0, 1.1, NAME, ["0"], checks_creep=True)]}
    write_levels(tmp_path, [[1.02**at] for at in range(8)], extra=direct)
    index = indices_of(tmp_path)[1].around(0, "seconds")
    weighed = (1.02**4) ** (1 / 5) * 1.1 ** (4 / 5)
    assert (index[4].value, index[4].margin) == pytest.approx((weighed, 0.01 * 0.8**0.5), rel=1e-3)
    assert index[7].margin == pytest.approx(0.01 * 3.8**0.5, rel=1e-3)


def test_a_commit_stands_against_the_last_release_with_its_largest_gain_and_loss(tmp_path):
    write_levels(tmp_path, [[9, 9, 9], [1, 1, 1], [0.5, 1, 1], [0.25, 0.8, 1.5]])
    (tmp_path / "releases.txt").write_text(f"{commit(0)[:7]} 1.0\n{commit(1)} 1.1\n")
    results, indices = indices_of(tmp_path)
    newest = indices.standings[3]
    assert (
        standing.sentence(results, newest, "it") == f"Against 1.1 ({commit(1)[:8]}), it is faster."
    )
    time, gain, loss = standing.details(results, newest)
    assert time == "Time: 0.67× (0.66 to 0.67); 2 better and 1 worse of 3 cases."
    assert "n=0: 0.25×" in gain and "n=2: 1.50×" in loss
    assert indices.standings[1].base == 0  # a release stands against the one before it


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_releases_come_from_version_tags_and_from_the_list(tmp_path, monkeypatch, encoding):
    write_levels(tmp_path, [[1]] * 4)
    monkeypatch.setattr(cores, "tags", lambda _: [("v1.0", commit(0)), ("nightly", commit(1))])
    listed = f"# Releases\r\n\r\n {commit(2)[:7].upper()}\tété 2\r\nsoon\r\n"
    (tmp_path / "releases.txt").write_bytes(listed.encode(encoding))
    with pytest.warns(UserWarning, match="Line 4 of .*releases.txt"):
        assert load(tmp_path / "results").releases == {commit(0): "v1.0", commit(2): "été 2"}
