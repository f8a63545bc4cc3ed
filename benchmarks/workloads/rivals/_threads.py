"""Finds the BLAS threads on which a call is fastest.

NumPy and SciPy each bring a pool, whose threads spin after their work. A call that uses both
can be several times slower than with one of the pools held to a single thread.
"""

from collections.abc import Callable
from itertools import combinations
from statistics import median
from typing import TypeVar

from threadpoolctl import LibController, ThreadpoolController

from ...harness.measure import LONG_CALL, burst, seconds, settle

T = TypeVar("T")
Pools = tuple[LibController, ...]

TURNS = 2  # so that a slow spell of the machine does not decide


def best_held(call: Callable[[], object]) -> Pools:
    """The pools to hold to one thread. A long call keeps them all, as trials would take minutes."""
    call()  # it may compile, or load a library
    blas = ThreadpoolController().select(user_api="blas").lib_controllers
    pools = [pool for pool in blas if pool.num_threads > 1]
    if not pools or seconds(call) > LONG_CALL:
        return ()
    choices = [held for size in range(len(pools) + 1) for held in combinations(pools, size)]
    trials = [(median(burst(holding(held, call), 0.01)), held) for held in choices * TURNS]
    settle()
    return min(trials, key=lambda trial: trial[0])[1]


def holding(pools: Pools, call: Callable[[], T]) -> Callable[[], T]:
    """Each call gives the threads back, since the other side of a pair runs in this process."""

    def held() -> T:
        counts = [pool.num_threads for pool in pools]
        for pool in pools:
            pool.set_num_threads(1)
        try:
            return call()
        finally:
            for pool, count in zip(pools, counts, strict=True):
                pool.set_num_threads(count)

    return held if pools else call
