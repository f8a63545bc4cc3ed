"""What a measurement depends on, besides the machine and the commit."""

import hashlib
import json
import re
from dataclasses import dataclass, field, replace
from typing import Self

DIGEST_LENGTH = 8
FALLBACK = {"kernel": "not built"}  # among the parameters of a run that had to do without it


@dataclass(frozen=True)
class Conditions:
    python: str
    requirements: dict[str, str]
    blas: str  # as in "openblas 0.3.30 Haswell"
    threads: int | None  # None where threadpoolctl finds no BLAS, as with Accelerate
    optional: dict[str, str] = field(default_factory=dict)  # versions that part no series
    path: str = "general"  # or "kernel", which parts no series either: a commit brought it
    is_fallback: bool = False  # whether a kernel should have run, which does part the series

    def with_kernel(self, is_used: bool | None) -> Self:
        """None is for a core that has none."""
        return replace(self, path="kernel" if is_used else "general", is_fallback=is_used is False)

    @property
    def name(self) -> str:
        """The environment's name in asv, which compares only results that share one."""
        summary = json.dumps([self.requirements, self.blas], sort_keys=True)
        digest = hashlib.sha256(summary.encode()).hexdigest()[:DIGEST_LENGTH]
        words = [f"py{self.python}", *sorted(kernels(self.blas)), f"{self.threads}t", digest]
        return "-".join(words).lower() + "-general" * self.is_fallback

    @property
    def params(self) -> dict[str, str]:
        """`asv publish` draws one line for each set of these."""
        params = self.requirements | {"blas": self.blas, "threads": str(self.threads)}
        return params | FALLBACK if self.is_fallback else params

    @property
    def versions(self) -> dict[str, str]:
        return {"python": self.python} | self.params | self.optional | {"path": self.path}


def fell_back(params: dict[str, str]) -> bool:
    return FALLBACK.items() <= params.items()


def kernels(blas: str) -> set[str]:
    """The processor families that BLAS found. A cloud gives many of them one CPU name."""
    return set(re.findall(r"\d ([A-Za-z]\w*)", blas))
