"""A results folder: opening this run's file, and saving it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from asv.machine import Machine
from asv.util import UserError

from .. import machine
from ..cores import Core, uses_kernel
from ..files import replace_file, sole_writer
from ..workers.conditions import Conditions
from .results import StoredResults


def open_run(results_dir: Path, core: Core, conditions: Conditions) -> StoredResults:
    """The results of one core, on this machine, as `asv run` would name them."""
    conditions = conditions.with_kernel(uses_kernel(core))
    host, python = machine.describe(), conditions.python
    name = conditions.name + (f"-modified-{core.edits}" if core.edits else "")
    params = host | {"python": python} | conditions.params
    results = StoredResults(params, conditions.params, core.commit, core.date, python, name, {})
    with _naming_the_remedy():
        results.load_data(str(results_dir))
    results.note(core, conditions)
    record = json.dumps(host | {"version": Machine.api_version}, indent=4, sort_keys=True)
    with sole_writer(results_dir):
        replace_file(results_dir / host["machine"] / "machine.json", record.encode())
    return results


def save(results: StoredResults, results_dir: Path) -> None:
    with _naming_the_remedy():
        results.save(str(results_dir))


@contextmanager
def _naming_the_remedy() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise ValueError(f"{error} Move it away and run again.") from error
