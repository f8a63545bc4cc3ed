"""A Python that imports one version of the core."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asv import util

from ..files import scratch_root

KERNELS = Path.home() / ".cache" / "multiridge" / "torch-compile"


@dataclass(frozen=True)
class Interpreter:
    """It has what asv's spawners ask of an environment."""

    core_folder: Path
    executable: str = sys.executable

    @property
    def env_vars(self) -> dict[str, str]:
        paths = [
            str(self.core_folder),
            *filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep)),
        ]
        path = os.pathsep.join(map(os.path.abspath, paths))
        rivals = os.environ.get("MULTIRIDGE_RIVALS", "")
        return {
            "MULTIRIDGE_RIVALS": rivals and os.path.abspath(rivals),  # a worker runs elsewhere
            "PYTHONPATH": path,
            "ASV_PYTHONPATH": path,  # or asv takes PYTHONPATH off the path again
            "TMPDIR": str(scratch_root()),  # so that what a killed process leaves is cleared too
            # It lies in TMPDIR otherwise, and is worth keeping.
            "TORCHINDUCTOR_CACHE_DIR": os.environ.get("TORCHINDUCTOR_CACHE_DIR", str(KERNELS)),
            "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # or JAX leaves PyTorch little of a GPU
        }

    def run(self, args: list[str], env: dict[str, str] | None = None, **options: object) -> Any:
        """As `asv.util.check_output`, whose options decide what it returns."""
        variables = (env or dict(os.environ)) | self.env_vars
        return util.check_output([self.executable, *args], env=variables, **options)
