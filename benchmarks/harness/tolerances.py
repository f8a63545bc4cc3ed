"""How large a change must be to count, for the gate, the history and the dashboard alike."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerance:
    """A change counts when it is larger than both the factor and the amount."""

    factor: float
    amount: float = 0.0
    is_noisy: bool = False  # whether two runs of the same code are known to differ
    repeats: bool = False  # or known to agree; of a user's own unit we know neither
    finest: float = 0.0  # a smaller factor that pairs still resolve

    @property
    def paired_factor(self) -> float:
        return self.finest or self.factor


_BY_UNIT = {
    "seconds": Tolerance(1.10, is_noisy=True, finest=1.05),
    "ratio": Tolerance(1.10, is_noisy=True),
    "bytes": Tolerance(1.10, 4 * 2**20, is_noisy=True),  # memory moves in steps of huge pages
    # Round-off changes with the order of a sum, and we promise float64 only to 1e-8.
    "relative error": Tolerance(3.0, 1e-9, repeats=True),
    **dict.fromkeys(["instructions", "count", "1 - R²"], Tolerance(1.02, repeats=True)),
}
_OTHER = Tolerance(1.02)


def tolerance(unit: str) -> Tolerance:
    return _BY_UNIT.get(unit, _OTHER)
