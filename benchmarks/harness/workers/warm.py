"""A long-lived process for the suites that may share one. It imports their libraries once."""

import json
import os
import signal
import subprocess
import tempfile
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..files import scratch_root
from .interpreter import Interpreter

POSIX = os.name == "posix"
LOG_TAIL = 2000  # bytes of a dead process's output that are shown
SECONDS_TO_EXIT = 5


class WarmProcess:
    """A crash or a time-out fails one request, and the next gets a new process."""

    def __init__(self, interpreter: Interpreter, suites: Path) -> None:
        self._interpreter, self._suites = interpreter, suites
        self._folder = tempfile.TemporaryDirectory(dir=scratch_root())  # for what a case writes
        self._start()

    def ask(self, request: dict[str, object], timeout: float) -> dict[str, Any]:
        """The reply of `serve.py`, which has an "error" if the request failed."""
        assert self._process.stdin and self._process.stdout
        self._thaw()
        alarm = threading.Timer(timeout, self.kill)
        alarm.start()
        try:
            with suppress(OSError):  # a broken pipe, which Windows calls an invalid argument
                print(json.dumps(request), file=self._process.stdin, flush=True)
            line = self._process.stdout.readline()
            timed_out = self._killed
        except BaseException:
            self.kill()  # it is in a group of its own, which Ctrl-C does not reach
            raise
        finally:
            alarm.cancel()
        if line:
            return json.loads(line)
        status = self._process.wait()
        self._log.seek(0)
        output = self._log.read()[-LOG_TAIL:].decode(errors="replace")
        self._stop()
        self._start()
        cause = f"timed out after {timeout:g} s" if timed_out else f"died with status {status}"
        return {"error": f"{output}The worker {cause}."}

    def freeze(self) -> None:
        """Stop until the next request, so that spinning thread pools free the cores at once."""
        self._process.send_signal(signal.SIGSTOP)

    def close(self) -> None:
        self._stop()
        self._folder.cleanup()

    def _stop(self) -> None:
        self._thaw()
        # The end of its input lets an idle worker close the processes that it started.
        with self._log, suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=SECONDS_TO_EXIT)
        self.kill()
        self._process.wait()

    def _start(self) -> None:
        script = Path(__file__).with_name("serve.py")
        self._killed = False
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed in `close`)
        self._process = subprocess.Popen(
            [self._interpreter.executable, "-P", script, self._suites],
            env=os.environ | self._interpreter.env_vars,
            cwd=self._folder.name,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            text=True,
            process_group=0 if POSIX else None,
        )

    def _thaw(self) -> None:
        if POSIX:
            self._process.send_signal(signal.SIGCONT)

    def kill(self) -> None:
        self._killed = True
        if POSIX:
            end_group(self._process.pid)
        self._process.kill()


def end_group(leader: int) -> None:
    """End a process and all that it started, which could otherwise outlive the run."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(leader, signal.SIGKILL)
