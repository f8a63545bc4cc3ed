"""A worker inside the tests' own process, for the tests that are not about processes."""

import importlib
import json
import sys
import threading
import traceback
from contextlib import contextmanager, redirect_stdout
from io import StringIO

from multiridge.benchmarks.harness.workers import serve

_one_at_a_time = threading.Lock()


class InProcess:
    """As `WarmProcess`. It has a `multiridge` and a `benchmarks` of its own while it answers."""

    def __init__(self, interpreter, suites):
        self._core, self._suites, self._modules = str(interpreter.core_folder), str(suites), {}

    def ask(self, request, timeout):
        request = json.loads(json.dumps(request))
        with _one_at_a_time, self._own_modules(), redirect_stdout(StringIO()):
            try:
                reply = serve.ACTIONS[request.pop("action")](self._suites, **request)
            except Exception:
                reply = {"error": traceback.format_exc()}
        return json.loads(json.dumps(reply))

    def freeze(self):
        pass

    kill = close = freeze

    @contextmanager
    def _own_modules(self):
        path, finders, outside = sys.path[:], sys.meta_path[:], _swap(self._modules)
        sys.path.insert(0, self._core)
        importlib.invalidate_caches()
        try:
            yield
        finally:
            self._modules = _swap(outside)
            sys.path[:], sys.meta_path[:] = path, finders


def _swap(modules):
    names = [name for name in sys.modules if name == "multiridge" or name.startswith("benchmarks")]
    taken = {name: sys.modules.pop(name) for name in names}
    sys.modules.update(modules)
    return taken
