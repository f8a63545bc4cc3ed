"""The asv suites. Their module names are the names in the stored history.

Every run, the history and the gate measure a new benchmark, unless its `runs` says otherwise. The
gate judges a `track_` benchmark in seconds or ratios only when `--bench` asks for it.

    class Sizes(Suite):
        params = [[10, 1000, 100_000]]
        param_names = ["n_rows"]
        runs = {"standard": [{"n_rows": [10, 1000]}], "gate": [{"n_rows": [1000]}]}  # none if quick

- Derive from `suite.Suite` to share one warm process, in which memoised data outlives a case.
  `setup` runs before every sample. Any other benchmark, and one that uses `setup_cache`, `rounds`
  or asv's memory types, is handed to asv, which starts a process for each case.
- For a test error, give the suite `draw(seed, *case)` and `overlap(*case)`, as `accuracy.Accuracy`
  has, so that its draws can be paired. If there are only so many, say so in `n_draws(*case)`.
- Use only the core's public names, and look them up in `setup`, so that the suite imports against
  any commit. There, `abilities.require` or `NotImplementedError` skips a case.
- Leave no process running, since it would spoil every later timing.
- List the cheapest value of each parameter first, and keep the lists the same on every machine.
- History is matched by name, parameters and `version`. Raise `version` only when the meaning
  changes. To rename a benchmark, set asv's `benchmark_name` to its old name.
"""
