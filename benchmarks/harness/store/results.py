"""One results file. Our commands and asv's own write it through the same class."""

import ast
import hashlib
import json
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Self

from asv.results import Results, get_filename
from asv.runner import BenchmarkResult
from asv.util import UserError

from ..cores import Core
from ..files import naming, replace_file, scratch_folder, sole_writer
from ..verdict import DRAWN_UNITS, tolerance
from ..workers.conditions import DIGEST_LENGTH, Conditions
from ..workers.jobs import Benchmark, Job, Outcome, Values, grid
from . import accepted, saved
from .saved import ABBREVIATION, BY_BENCHMARK, FORMAT, NOTED_ANCESTORS, NOTES, Json, Link

SAMPLING = ("number", "repeat", "rounds", "min_run_count", "sample_time", "warmup_time")
HARNESS = Path(__file__).parents[1]


class Measured(BenchmarkResult):
    """asv's record of a benchmark's cases, with the indices of those taken on a busy machine."""

    busy: Collection[int] = ()

    @classmethod
    def of(cls, benchmark: Benchmark, outcomes: Mapping[int, Outcome]) -> Self:
        cases = [outcomes.get(i, Outcome(math.nan)) for i in range(len(grid(benchmark["params"])))]
        errors = [case.error for case in cases if case.error]
        measured = cls(
            result=[case.value for case in cases],
            samples=[case.samples for case in cases],
            number=[case.number for case in cases],
            errcode=int(bool(errors)),
            stderr="\n".join(errors),
            profile=None,
        )
        measured.busy = [index for index, case in outcomes.items() if case.was_busy]
        return measured


class StoredResults(Results):
    """asv's results, with our notes kept beside them.

    Another run may store in the same file meanwhile. So each edit is kept until it is saved, and
    then made again on what the file holds by that time.
    """

    def __init__(self, params: dict[str, str], requirements: dict[str, str], *rest: object) -> None:
        # asv takes its parameters from the requirements, so the threads come in among them.
        libraries = {name: version for name, version in requirements.items() if name != "threads"}
        super().__init__(params, libraries, *rest)
        self.notes: Json = {}
        self._file = Path(get_filename(params["machine"], self.commit_hash, super().env_name))
        self._edits: list[Callable[[], object]] = []

    @classmethod
    def load(cls, path: str, machine_name: str | None = None) -> Self:
        file = Path(path)
        try:
            content = saved.upgraded(saved.parse(file), file.parent)
            with scratch_folder() as scratch:  # asv reads only from a file
                plain = scratch.joinpath(*file.parts[-2:])
                replace_file(plain, json.dumps(content).encode())
                results = super().load(str(plain), machine_name)
            results.notes = dict(content.get(NOTES, {}))
            saved.links_in(results.notes)
        except (UserError, ValueError, AttributeError, TypeError, KeyError) as error:
            reason = str(error).rpartition(".json")[2].lstrip("': ")
            raise UserError(f"{path} cannot be read ({reason}).") from error
        results._file = Path(*file.parts[-2:])
        return results

    def load_data(self, result_dir: str) -> None:
        if (path := result_dir / self._file).exists():
            self.notes = self.load(str(path)).notes
            super().load_data(result_dir)
            for edit in self._edits:
                edit()

    def save(self, result_dir: str) -> None:
        path = result_dir / self._file
        with sole_writer(Path(result_dir)), scratch_folder() as scratch:
            self.load_data(result_dir)
            with naming(scratch / self._file):
                super().save(str(scratch))
            # A file of format 1 is only ever shortened, and its name is not one of today's.
            notes = self.notes | ({} if self.notes.get("format") == 1 else {"format": FORMAT})
            notes.pop("series", None)
            content = saved.parse(scratch / self._file) | {NOTES: notes}
            replace_file(path, json.dumps(content, separators=(",", ":")).encode())
        self._edits.clear()

    @property
    def env_name(self) -> str:
        return self.notes.get("series") or super().env_name

    def get_result_value(self, key: str, params: list[list[str]]) -> list[float | None]:
        """asv takes a case that is not stored for one that failed."""
        stored = set(grid(self.get_result_params(key) or []))
        values = zip(grid(params), super().get_result_value(key, params), strict=True)
        return [value if case in stored else math.nan for case, value in values]

    def values(self, benchmark: Benchmark) -> dict[Values, float | None]:
        """The cases that were run under this definition: NaN if skipped, and None if failed."""
        name = benchmark["name"]
        if self.benchmark_version.get(name) != benchmark["version"]:
            return {}
        params, not_run = self.get_result_params(name), self._marked("not_run", name)
        if len(params) != len(benchmark["params"]):
            return {}
        cases = zip(grid(params), super().get_result_value(name, params), strict=True)
        return {case: value for case, value in cases if case not in not_run}

    def lacks(self, job: Job) -> bool:
        """Whether the case was not run, or failed, or was taken on a busy machine."""
        value = self.values(job.benchmark).get(job.values)
        return value is None or job.values in self._marked("busy", job.benchmark["name"])

    def note(self, core: Core, conditions: Conditions) -> None:
        ancestors = core.ancestors[:NOTED_ANCESTORS]
        same_core = [commit for commit in (core.commit, *ancestors) if commit in core.same_core]
        notes = {
            "libraries": conditions.optional,
            "path": conditions.path,
            "subject": core.subject,
            "modified": bool(core.edits),
            "ancestors": [commit[:ABBREVIATION] for commit in ancestors],
            "same_core": [commit[:ABBREVIATION] for commit in same_core],
        }
        if lines := accepted.in_history(core):
            notes["accepted"] = list(map(asdict, lines))
        self._edit(lambda: self.notes.update(notes))

    def add_result(
        self,
        benchmark: Benchmark,
        result: BenchmarkResult,
        selected_idx: Collection[int] | None = None,
        **options: object,
    ) -> None:
        """Store the selected cases, keep the others, and note those that nobody has run."""
        self._edit(partial(self._add_result, benchmark, result, selected_idx, options))

    def add_link(self, link: Link) -> None:
        blank = vars(Link("", [""], ""))  # a field that has its default is left out
        fields = {name: value for name, value in vars(link).items() if value != blank[name]}
        self._edit(partial(self._add_link, fields))

    def remove_result(self, key: str) -> None:
        self._edit(partial(self._remove_result, key))

    def _edit(self, edit: Callable[[], object]) -> None:
        edit()
        self._edits.append(edit)

    def _add_result(
        self,
        benchmark: Benchmark,
        result: BenchmarkResult,
        selected: Collection[int] | None,
        options: dict[str, object],
    ) -> None:
        name, params, earlier = benchmark["name"], benchmark["params"], self.values(benchmark)
        new = {case: i for i, case in enumerate(grid(params)) if selected is None or i in selected}
        busy = {case for case, index in new.items() if index in getattr(result, "busy", ())}
        ways = self._ways_of_sampling(name) if earlier else {}
        if earlier:
            busy |= self._marked("busy", name) - new.keys()
            # A value that has left the suite stays in the file.
            axes = zip(self.get_result_params(name), params, strict=True)
            params = [list(dict.fromkeys(stored + today)) for stored, today in axes]
        elif name in self.benchmark_version:
            self._set_aside(name)
        cases = grid(params)
        columns: Json = {
            field: [getattr(result, field)[new[case]] if case in new else blank for case in cases]
            for field, blank in {"result": math.nan, "samples": None, "number": None}.items()
        }
        samples = [s and [float(f"{x:.5g}") for x in s] for s in columns.pop("samples")]
        if benchmark["unit"] in DRAWN_UNITS:  # a draw that is taken again is no new sample
            options = options | {"append_samples": False}
        super().add_result(
            benchmark | {"params": params},
            result._replace(samples=samples, **columns),
            selected_idx={i for i, case in enumerate(cases) if case in new or case not in earlier},
            **options | {"record_samples": True},
        )
        ran = {*new, *earlier}
        notes = {
            "not_run": [i for i, case in enumerate(cases) if case not in ran],
            "busy": [i for i, case in enumerate(cases) if case in busy],
            "sampling": (way := _sampling(benchmark)),
            "sampled_before": {
                str(i): ways[case]
                for i, case in enumerate(cases)
                if case in earlier and case not in new and ways[case] != way
            },
        }
        for key, value in notes.items():
            self.notes.setdefault(key, {})[name] = value

    def _set_aside(self, name: str) -> None:
        """asv holds one definition of a benchmark in a file, so the notes take the former."""
        params = self.get_result_params(name)
        former = {
            "benchmark": name,
            "version": self.benchmark_version[name],
            "params": params,
            "result": super().get_result_value(name, params),
            "samples": self.get_result_samples(name, params),
        }
        self.notes["former"] = [*self.notes.get("former", []), former]

    def _add_link(self, fields: Json) -> None:
        """It replaces an earlier measurement of the same pair."""
        ends = ("benchmark", "case", "base")
        links = self.notes.get("links", [])
        kept = [link for link in links if any(link[key] != fields[key] for key in ends)]
        self.notes["links"] = [*kept, fields]

    def _remove_result(self, name: str) -> None:
        if name in self.get_all_result_keys():
            super().remove_result(name)
        for key in ("links", "former"):
            self.notes[key] = [
                kept for kept in self.notes.get(key, []) if kept["benchmark"] != name
            ]
        for key in BY_BENCHMARK:
            self.notes.get(key, {}).pop(name, None)

    def _ways_of_sampling(self, name: str) -> dict[Values, str]:
        usual = self.notes.get("sampling", {}).get(name, "")
        others = self.notes.get("sampled_before", {}).get(name, {})
        cases = enumerate(grid(self.get_result_params(name)))
        return {case: others.get(str(index), usual) for index, case in cases}

    def _marked(self, note: str, name: str) -> set[Values]:
        cases = grid(self.get_result_params(name))
        return {cases[index] for index in self.notes.get(note, {}).get(name, ())}


def _sampling(benchmark: Benchmark) -> str:
    """A digest of how a noisy value is taken, so that nobody need remember to raise `version`."""
    if not tolerance(benchmark["unit"]).is_noisy:
        return ""
    method = [*map(benchmark.get, SAMPLING), _without_comments(benchmark.get("code", ""))]
    if benchmark["type"] == "track":
        instrument = "memory.py" if "memory" in benchmark["name"] else "measure.py"
        method.append(_without_comments((HARNESS / instrument).read_text("utf-8")))
    return hashlib.sha256(json.dumps(method).encode()).hexdigest()[:DIGEST_LENGTH]


@cache
def _without_comments(code: str) -> str:
    try:
        tree = ast.parse(code)
        for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
            function.decorator_list.clear()  # they hold its title and its runs
        return ast.unparse(tree)
    except SyntaxError:  # asv joins several functions' sources, and a benchmark may give its own
        return code
