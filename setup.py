"""Builds the compiled kernel. Everything else is in pyproject.toml."""

import zlib
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy
from setuptools import Extension, setup

SOURCE = "multiridge/_core/kernel.pyx"

kernel = Extension(
    "multiridge._core.kernel",
    [SOURCE],
    include_dirs=[numpy.get_include()],
    # On import, this tells a build from the source beside it.
    define_macros=[("SOURCE_CHECKSUM", f"{zlib.crc32(Path(SOURCE).read_bytes())}UL")],
    extra_compile_args=["-O3", "-g0"],
    optional=True,  # with no compiler, the general path does its work
)

# A new folder each time, so that no C stays in the checkout and no earlier build is installed.
with TemporaryDirectory() as folder:
    options = {"build": {"build_base": folder}, "build_ext": {"cython_c_in_temp": True}}
    setup(ext_modules=[kernel], options=options)
