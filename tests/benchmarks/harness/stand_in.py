"""A worker inside the tests' own process, for the tests that are not about processes."""

import json
import sys
import threading
import traceback
from contextlib import contextmanager, redirect_stdout
from io import StringIO
from pathlib import Path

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
        suites = Path(self._suites)
        files = [path.relative_to(suites.parent).with_suffix("") for path in suites.rglob("*.py")]
        names = {"multiridge", *(".".join(part.parts) for f in files for part in (f, f.parent))}
        path, finders, outside = sys.path[:], sys.meta_path[:], _swap(names, self._modules)
        sys.path.insert(0, self._core)
        for folder in (self._core, suites.parent, suites, suites / "harness"):
            sys.path_importer_cache.pop(str(folder), None)  # a test may just have added a file
        try:
            yield
        finally:
            self._modules = _swap(names, outside)
            sys.path[:], sys.meta_path[:] = path, finders


def _swap(names, modules):
    taken = {name: sys.modules.pop(name) for name in names if name in sys.modules}
    sys.modules.update(modules)
    return taken
