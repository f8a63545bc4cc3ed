"""What the measured commit's core can do. Today's suites also run against old commits."""

import inspect
from functools import cache

import multiridge


@cache
def has(name: str, argument: str = "") -> bool:
    """Whether the core has this public class, and that takes this argument."""
    if not hasattr(multiridge, name):
        return False
    return not argument or argument in inspect.signature(getattr(multiridge, name)).parameters


def require(name: str, argument: str = "") -> None:
    """Skip the benchmark on a commit that does not have it yet."""
    if not has(name, argument):
        raise NotImplementedError(f"this commit has no {argument or name}")
