"""How large a change must be to count, for the gate and the dashboard alike."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerance:
    """A change counts when it is larger than both of these."""

    factor: float
    amount: float = 0.0


_BY_UNIT = {
    "seconds": Tolerance(1.10),
    "ratio": Tolerance(1.10),
    "bytes": Tolerance(1.10, 4 * 2**20),  # resident memory moves in steps of huge pages
    "relative error": Tolerance(3.0),  # round-off changes with the order of a sum
}
_REPEATABLE = Tolerance(1.02)  # such as a seeded test error


def tolerance(unit: str) -> Tolerance:
    return _BY_UNIT.get(unit, _REPEATABLE)
