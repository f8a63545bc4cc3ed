"""Shortens the start of the toy's processes, of which one test may have dozens."""

import gc
import importlib.metadata

gc.disable()
# asv_runner reads the metadata of every installed library in search of plugins. We use none.
importlib.metadata.distributions = lambda **_: iter(())
