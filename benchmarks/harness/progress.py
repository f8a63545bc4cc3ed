"""A line for each finished step, with the time left. It reads as well in a log as on a screen."""

import statistics
import sys
import time


class Progress:
    def __init__(self, expected: list[float | None]) -> None:
        """`expected` has each step's seconds in an earlier run, or None."""
        self._expected, self._taken = expected, list[float]()
        self._last = time.monotonic()

    def step(self, text: str) -> None:
        now = time.monotonic()
        self._taken.append(now - self._last)
        self._last = now
        done, total = len(self._taken), len(self._expected)
        left = f"; about {_rough(self._seconds_left())} left" * (done < total)
        print(f"[{done}/{total}] {text}, {self._taken[-1]:.1f} s{left}", file=sys.stderr)

    def _seconds_left(self) -> float:
        usual = statistics.fmean(self._taken)
        to_come = self._expected[len(self._taken) :]
        return sum(usual if seconds is None else seconds for seconds in to_come)


def _rough(seconds: float) -> str:
    return f"{seconds / 60:.0f} min" if seconds >= 90 else f"{max(seconds, 1):.0f} s"
