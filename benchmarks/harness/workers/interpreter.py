"""A Python that imports one version of the core."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asv import util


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
        # asv takes PYTHONPATH off the path again, unless its own variable is set.
        return dict.fromkeys(
            ["PYTHONPATH", "ASV_PYTHONPATH"], os.pathsep.join(map(os.path.abspath, paths))
        )

    def run(self, args: list[str], env: dict[str, str] | None = None, **options: object) -> Any:
        """As `asv.util.check_output`, whose options decide what it returns."""
        variables = (env or dict(os.environ)) | self.env_vars
        return util.check_output([self.executable, *args], env=variables, **options)
