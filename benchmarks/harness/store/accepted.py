"""Accepted trade-offs: committed lines, each of which lets one regression pass.

A line counts only in the change that adds it. So it stays in the file as a record, and excuses
nothing later.
"""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ..cores import Core, file_at
from ..verdict import Tolerance
from .tolerances import content_of, entries

FILE = "reports/accepted.txt"
LINE = re.compile(r"([^\s(]+)\s*(?:\((.*?)\))?\s+(\d+(?:\.\d+)?)\s*[xX×]\s+(\S.*)")
PLACEHOLDER = "REASON"  # in the line that the gate suggests
EXAMPLE = "gradient.Gradient.time_gradient 1.2x Checks the input for overflow"


@dataclass(frozen=True)
class TradeOff:
    benchmark: str
    case: Sequence[str]  # the parameters' values; with none, every case
    size: float  # how many times worse the head is than the base
    reason: str
    is_new: bool = False  # whether the very commit that it was read from added it

    @property
    def key(self) -> tuple[str, tuple[str, ...], float]:
        """Without the reason, so that rewording one does not make its line count again."""
        return self.benchmark, tuple(self.case), self.size

    def names(self, benchmark: str, values: Iterable[str]) -> bool:
        is_of_case = not self.case or list(self.case) == _values(",".join(values))
        return benchmark == self.benchmark and is_of_case


def covers(lines: Sequence[TradeOff], ratio: float, tolerance: Tolerance) -> bool:
    """Lines for one case multiply. A ratio is allowed the margin of any unchanged case."""
    allowed = math.prod(line.size for line in lines)
    return bool(lines) and tolerance.loss(ratio) <= allowed * tolerance.fine.factor


def in_commit(checkout: Path, commit: str, strict: bool = False) -> list[TradeOff]:
    return parse(file_at(checkout, commit, FILE), strict)


def in_working_tree(checkout: Path, strict: bool = False) -> list[TradeOff]:
    return parse(content_of(checkout / FILE), strict)


def in_history(core: Core) -> list[TradeOff]:
    """What a run notes, so that the dashboard needs no repository."""
    lines = in_commit(core.source, core.commit) if core.in_git else []
    new = added(in_commit(core.source, f"{core.commit}^"), lines) if lines else []
    return [replace(line, is_new=any(line is other for other in new)) for line in lines]


def added(before: Iterable[TradeOff], after: Iterable[TradeOff]) -> list[TradeOff]:
    surplus = Counter(line.key for line in before)
    new = []
    for line in after:
        surplus[line.key] -= 1
        if surplus[line.key] < 0:
            new.append(line)
    return new


def parse(content: bytes, strict: bool) -> list[TradeOff]:
    """A bad line is an error if `strict`. In a past commit nobody can mend it, so it is skipped."""
    lines = []
    for number, line in entries(content):
        if strict and "\N{REPLACEMENT CHARACTER}" in line:
            raise ValueError(f"Line {number} of {FILE} is not UTF-8. Save the file as that.")
        if (parts := LINE.fullmatch(line)) and float(parts[3]) > 1 and parts[4] != PLACEHOLDER:
            lines.append(TradeOff(parts[1], _values(parts[2] or ""), float(parts[3]), parts[4]))
        elif strict:
            raise ValueError(
                f"Line {number} of {FILE} needs a benchmark, a size above 1 and a reason, "
                f"as in {EXAMPLE!r}. It reads {line!r}."
            )
    return lines


def _values(text: str) -> list[str]:
    """Quotes and spaces are optional, and so is `name=` before a value, as the pages print it."""
    values = re.sub(r"""[\s'"‘’“”]""", "", text).split(",")
    return [re.sub(r"^\w+=", "", value) for value in values if value]
