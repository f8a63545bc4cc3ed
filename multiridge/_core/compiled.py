"""The compiled kernel, or None where it was not built. The general path then does its work."""

import warnings
import zlib
from importlib import import_module
from importlib.resources import files
from importlib.util import find_spec
from types import ModuleType


def _load() -> ModuleType | None:
    name = f"{__package__}.kernel"
    if not find_spec(name):
        return None
    try:
        module = import_module(name)
        if zlib.crc32(files(__package__).joinpath("kernel.pyx").read_bytes()) != module.CHECKSUM:
            raise ImportError("it was built from another version of kernel.pyx")
    except (ImportError, OSError, TypeError, ValueError) as error:  # the last two: SciPy, NumPy
        remedy = "Install multiridge again, or run `make install` in its checkout."
        warnings.warn(f"The compiled kernel is not used, as {error}. {remedy}", stacklevel=1)
        return None
    return module


kernel = _load()
