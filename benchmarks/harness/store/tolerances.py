"""`tolerances.txt`: the benchmarks that have a tolerance of their own, or should rise."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from ..files import typed_text
from ..verdict import Tolerance, tolerance

FILE = "tolerances.txt"
OURS = Path(__file__).parents[2] / FILE
LINE = re.compile(
    r"(?P<pattern>\S+)(?:\s+(?P<percent>\d*[.,]?\d+)\s*%)?(?:\s+(?P<better>(?i:higher|lower)))?"
    r"(?:\s+#.*)?"
)
EXAMPLE = "track_score 5% higher"


@dataclass(frozen=True)
class Rule:
    pattern: re.Pattern[str]
    percent: float | None
    better: str | None

    @classmethod
    def parse(cls, line: str) -> Self | None:
        parts = LINE.fullmatch(line)
        if not parts or not (parts["percent"] or parts["better"]):
            return None
        percent = float(parts["percent"].replace(",", ".")) if parts["percent"] else None
        try:
            return cls(re.compile(parts["pattern"]), percent, parts["better"])
        except re.error:
            return None


def entries(content: bytes) -> list[tuple[int, str]]:
    """The lines of a list that people type, with their numbers, less blanks and comments."""
    lines = enumerate(map(str.strip, typed_text(content).splitlines()), 1)
    return [(number, line) for number, line in lines if line[:1] not in "#"]


def content_of(path: Path) -> bytes:
    """A list need not exist."""
    return path.read_bytes() if path.is_file() else b""


def read(path: Path) -> list[Rule]:
    rules = []
    for number, line in entries(content_of(path)):
        rule = Rule.parse(line)
        if rule is None or rule.percent == 0:
            raise ValueError(
                f"Line {number} of {path} needs a regular expression, and then a tolerance above "
                f"0%, the word higher, or both, as in {EXAMPLE!r}. It reads {line!r}."
            )
        rules.append(rule)
    return rules


def of(benchmark: str, unit: str, rules: list[Rule]) -> Tolerance:
    """Its unit's, but for what the rules say. A later one overrules an earlier."""
    own = tolerance(unit)
    for rule in rules:
        if not rule.pattern.search(benchmark):
            continue
        if rule.percent:
            own = replace(own, factor=1 + rule.percent / 100, finest=0.0)
        if rule.better:
            own = replace(own, higher_is_better=rule.better.lower() == "higher")
    return own
