"""What a move in a stored case can say of a commit. By name, since results outlive their suite."""

import re
from collections.abc import Iterable

from ..workers.jobs import Job

ERROR = "accuracy.Accuracy.track_error"
CLASS_ERROR = "accuracy.Classification.track_error"
CATALOGUE_ERROR = "accuracy.Catalogue.track_error"
DRAWS = "accuracy.Draws.track_errors"  # only in stored results; its steps repeat the error's

_NOT_OURS = r"reference\.Reference\.|gradient\.Floor\."
_WITH_RIVALS = r"(gradient|scaling|accuracy|structured)\."
_OF_DRAWS = r"(accuracy|structured|ablation)\.\w+\.track_errors?"


def can_blame(job: Job) -> bool:
    values = (value.strip("'") for value in job.values)
    return blames(job.benchmark["name"], zip(job.benchmark["param_names"], values, strict=True))


def blames(benchmark: str, parameters: Iterable[tuple[str, str]]) -> bool:
    """Whether a move in this case can be put down to a commit of ours."""
    case = dict(parameters)
    return runs_the_core(benchmark, case) and not follows_round_off(benchmark, case)


def needs_draws(benchmark: str) -> bool:
    """A test error of ours repeats, but it is that of a few draws, and so a move may be luck."""
    return bool(re.fullmatch(_OF_DRAWS, benchmark))


def follows_round_off(benchmark: str, case: dict[str, str]) -> bool:
    """On small data, the first example's step turns round-off into 10% of test error."""
    is_recipe = case.get("method") == "multiridge-paper" and case.get("problem") != "lpv"
    return is_recipe and benchmark == ERROR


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
