"""What a measurement depends on, besides the machine and the commit."""

import hashlib
import json
import re
from dataclasses import dataclass, field

DIGEST_LENGTH = 8


@dataclass(frozen=True)
class Conditions:
    python: str
    requirements: dict[str, str]
    blas: str  # as in "openblas 0.3.30 Haswell"
    threads: int | None  # None where threadpoolctl finds no BLAS, as with Accelerate
    optional: dict[str, str] = field(default_factory=dict)  # versions that part no series

    @property
    def name(self) -> str:
        """The environment's name in asv, which compares only results that share one."""
        summary = json.dumps([self.requirements, self.blas], sort_keys=True)
        digest = hashlib.sha256(summary.encode()).hexdigest()[:DIGEST_LENGTH]
        words = [f"py{self.python}", *sorted(kernels(self.blas)), f"{self.threads}t", digest]
        return "-".join(words).lower()

    @property
    def params(self) -> dict[str, str]:
        """`asv publish` draws one line for each set of these."""
        return self.requirements | {"blas": self.blas, "threads": str(self.threads)}

    @property
    def versions(self) -> dict[str, str]:
        return {"python": self.python} | self.params | self.optional


def kernels(blas: str) -> set[str]:
    """The processor families that BLAS found. A cloud gives many of them one CPU name."""
    return set(re.findall(r"\d ([A-Za-z]\w*)", blas))
