"""Which cases each kind of run measures. A benchmark that no rule names is measured whole."""

import re

from .workers.jobs import Benchmark, Job, Values, grid

# A pattern of benchmark names, and the values to keep: other parameters keep them all.
Rule = tuple[str, dict[str, list[object]] | None]
LEFT_OUT = None
DRAWS = "accuracy.Draws.track_errors"  # for the ranking; its steps would repeat those of the error

_OURS: dict[str, list[object]] = {"method": ["analytic"], "device": ["cpu"]}
_OUR_FITS: list[object] = ["multiridge-adam", "multiridge-auto"]

# These run none of the core, nor does a case of these suites whose `method` is not ours.
_NOT_OURS = r"reference\.Reference\.|gradient\.Floor\."
_WITH_RIVALS = r"(gradient|scaling|accuracy|structured)\."
_ONLY_IN_FULL = r"(ablation\.Ablation|cluster\.DaskFit|structured\.(Himalaya|\w+Targets))\."
_EAGER: list[object] = ["analytic", "autograd", "autograd-same-form"]
_SMALL: list[object] = [10, 100, 1000]
_ACCURACY = r"accuracy\."
_FEW_DRAWS: dict[str, list[object]] = {"draws": [5]}  # which the Accuracy suite fits anyway
_QUICK_PEERS: list[object] = ["oracle", "least-squares", "ridge", "ard"]
_SLOW_PEERS: list[object] = ["lasso", "elastic-net", "himalaya"]
_CHEAP_FOR_PEERS: list[object] = ["College", "chem_proc_yield", "dense", "correlated", "noise"]
_NOT_IN_SHORT_RUNS = "|".join(
    [
        _ONLY_IN_FULL,
        r"fit_ratios\.DefaultFit\.",
        r"structured\.(Banded|Genes|Covariates)\.",
        r"gradient\.(Built|Compilation|Error)\.",
        r"ratios\.(Built|TorchBackend|Wide|RecipeStep|TallFit)\.",
        r"scaling\.(Step|Fit)(Features|Rows|Targets|Folds|Gammas|Threads)\.",
    ]
)

# In each list, a case is measured if any rule that names its benchmark keeps it.

# What fits in ten minutes, even when no peer is cached yet.
STANDARD: list[Rule] = [
    (r"gradient\.(Gradient|Precision)\.", {"method": _EAGER}),
    (r"gradient\.Gradient\.time", {"method": ["jax"], "dtype": ["float64"]}),
    (r"gradient\.Gradient\.time", {"method": ["analytic-torch"], "n_features": _SMALL}),
    (r"gradient\.(Precision|Error)\.", {"method": ["analytic-torch"], "n_features": _SMALL}),
    (r"gradient\.Built\.", {"method": ["analytic", "jax"], "n_features": _SMALL}),
    (r"gradient\.Compilation\.", {"method": ["jax"], "n_features": [1000]}),
    (r"ratios\.Autograd\.", {"baseline": ["jax"]}),
    (r"ratios\.Autograd\.", {"baseline": ["autograd-same-form"], "n_features": [10000]}),
    (r"ratios\.Autograd\.", {"baseline": _EAGER[1:], "n_features": _SMALL}),
    (r"ratios\.Floor\.", {"dtype": ["float64"]}),
    (r"ratios\.Floor\.", {"n_features": [1000, 10000]}),
    (r"scaling\.FitFeatures\.", {"n_features": [100, 1000, 10_000]}),
    (_ACCURACY, _FEW_DRAWS | {"method": ["multiridge", *_QUICK_PEERS]}),
    (_ACCURACY, _FEW_DRAWS | {"problem": ["diabetes", "Hitters", "features", "lpv"]}),
    (_ACCURACY, _FEW_DRAWS | {"method": _SLOW_PEERS, "problem": _CHEAP_FOR_PEERS}),
    (_ACCURACY, _FEW_DRAWS | {"method": ["lasso"], "problem": ["sparse"]}),
    (r"ratios\.Built\.", {"baseline": ["jax"], "n_features": _SMALL}),
    (r"ratios\.TorchBackend\.", {"n_features": [316, 1000]}),
    (r"fit_ratios\.DefaultFit\.", {"peer": ["RidgeCV"]}),
    (r"ratios\.TallFit\.", {"n_rows": [10_000]}),
    (r"structured\.Banded\.", {"method": ["multiridge-per-target", "ridge"]}),
    (rf"{_ONLY_IN_FULL}|ratios\.RecipeStep\.", LEFT_OUT),
]

QUICK: list[Rule] = [
    (r"gradient\.(Gradient|Precision)\.", {"method": _EAGER, "n_features": _SMALL}),
    (r"gradient\.Gradient\.time", {"method": ["jax"], "n_features": [1000], "dtype": ["float64"]}),
    (r"gradient\.(Floor|Agreement)\.", {"n_features": _SMALL}),
    (r"ratios\.Floor\.", {"n_features": _SMALL, "dtype": ["float64"]}),
    (r"ratios\.Autograd\.", {"baseline": [*_EAGER[1:], "jax"], "n_features": [1000]}),
    (r"ratios\.Float32\.", {"n_features": [1000]}),
    (r"scaling\.StepFeatures\.", {"method": ["analytic"], "n_features": [100, 1000, 10000]}),
    (r"scaling\.FitRows\.", {"method": [*_OUR_FITS, "RidgeCV"], "n_rows": [1000, 100_000]}),
    (
        _ACCURACY,
        {
            "method": ["multiridge-paper", "multiridge", "ridge", "lasso"],
            "problem": ["diabetes", "Hitters", "features"],
            **_FEW_DRAWS,
        },
    ),
    (_NOT_IN_SHORT_RUNS, LEFT_OUT),
]

GATE: list[Rule] = [
    (r"gradient\.Gradient\.time", _OURS | {"n_features": [10, 316, 3162], "dtype": ["float64"]}),
    (r"gradient\.Gradient\.time", _OURS | {"n_features": [1000], "dtype": ["float32"]}),
    (r"gradient\.Gradient\.track_memory", _OURS | {"n_features": [1000, 10000]}),
    (r"gradient\.Agreement", {"n_features": [100, 1000], "dtype": ["float64"], "device": ["cpu"]}),
    (r"gradient\.Precision", _OURS | {"n_features": [100, 1000, 10000]}),
    (r"scaling\.StepFolds", {"method": ["analytic"], "n_folds": [500]}),
    (r"scaling\.FitFolds", {"method": _OUR_FITS, "n_folds": [5]}),
    (r"scaling\.FitRows", {"method": ["multiridge-adam"], "n_rows": [100_000]}),
    (r"accuracy\.Accuracy\.track_error", {"method": ["multiridge-paper"], "problem": ["lpv"]}),
    (
        r"accuracy\.Accuracy\.track_error",
        {"method": ["multiridge"], "problem": ["diabetes", "features"]},
    ),
    (f"{_NOT_OURS}|{_NOT_IN_SHORT_RUNS}|{_ACCURACY}", LEFT_OUT),
]


def select(benchmarks: list[Benchmark], profile: str, pattern: str = "") -> list[Job]:
    if jobs := matching(benchmarks, profile, pattern):
        return jobs
    raise ValueError(f"No benchmark of the {profile} run matches {pattern!r}.")


def matching(benchmarks: list[Benchmark], profile: str, pattern: str) -> list[Job]:
    """The jobs of a full, standard, quick, gate or smoke run whose benchmark or case matches."""
    ordered = sorted(benchmarks, key=lambda b: not b["name"].startswith("reference."))
    jobs = [Job(b, values) for b in ordered for values in _cases(b, profile)]
    if profile == "gate":
        jobs = [job for job in jobs if not tracks_time(job)]
    return [
        j for j in jobs if re.search(pattern, j.benchmark["name"]) or re.search(pattern, j.name)
    ]


def tracks_time(job: Job) -> bool:
    """A time or a ratio that the benchmark takes itself: one noisy value, and no bursts to pair."""
    return not job.is_timed and job.unit in ("seconds", "ratio")


def can_blame(job: Job) -> bool:
    """Whether a change in it says something of a commit."""
    values = (value.strip("'") for value in job.values)
    name, case = job.benchmark["name"], dict(zip(job.benchmark["param_names"], values, strict=True))
    return runs_the_core(name, case) and not (follows_round_off(name, case) or name == DRAWS)


def follows_round_off(benchmark: str, case: dict[str, str]) -> bool:
    """On small data, the first example's step turns round-off into 10% of test error."""
    is_recipe = case.get("method") == "multiridge-paper" and case.get("problem") != "lpv"
    return is_recipe and benchmark == "accuracy.Accuracy.track_error"


def is_off_its_ground(method: str, problem: str) -> bool:
    """The paper tuned its step sizes by hand for two of the problems."""
    return method == "multiridge-paper" and problem not in ("features", "lpv")


def runs_the_core(benchmark: str, case: dict[str, str]) -> bool:
    """False for a baseline or a peer, whose result no commit of ours can change."""
    if re.match(_WITH_RIVALS, benchmark) and "method" in case:
        return is_our_method(case["method"])
    return not re.match(_NOT_OURS, benchmark)


def is_our_method(method: str) -> bool:
    return method.startswith(("analytic", "multiridge"))


def _cases(benchmark: Benchmark, profile: str) -> list[Values]:
    everything = grid(benchmark["params"])
    if profile in ("full", "smoke"):
        return everything if profile == "full" else everything[:1]
    rules = {"standard": STANDARD, "quick": QUICK, "gate": GATE}[profile]
    own = [kept for names, kept in rules if re.match(names, benchmark["name"])]
    if not own:
        return everything
    names = benchmark["param_names"]
    wanted = [kept for kept in own if kept is not LEFT_OUT]
    return [
        v for v in everything if any(_is_kept(dict(zip(names, v, strict=True)), k) for k in wanted)
    ]


def _is_kept(case: dict[str, str], kept: dict[str, list[object]]) -> bool:
    return all(value in map(repr, kept[name]) for name, value in case.items() if name in kept)
