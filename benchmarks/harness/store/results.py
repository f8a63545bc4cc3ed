"""One results file. Our commands and asv's own read and write it through the same class."""

import ast
import hashlib
import json
import math
import tempfile
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

from asv.results import Results, get_filename
from asv.runner import BenchmarkResult
from asv.util import UserError

from ..cores import Core
from ..files import replace_file
from ..tolerances import tolerance
from ..workers.conditions import DIGEST_LENGTH, Conditions
from ..workers.jobs import Benchmark, Job, Values, grid
from . import accepted

FORMAT = 2  # of our notes: the "multiridge" entry that we add to asv's file
SAMPLING = ("number", "repeat", "rounds", "min_run_count", "sample_time", "warmup_time")
INSTRUMENTS = Path(__file__).parents[1] / "measure.py"


@dataclass(frozen=True)
class Link:
    """One case of this commit over the same case of an earlier one, measured in alternation."""

    benchmark: str
    case: list[str]
    base: str
    checks_creep: bool  # whether the base is further back than the previous stored commit
    before: float | None = None  # the base's value; None if a side gave none
    ratio: float | None = None
    low: float | None = None
    high: float | None = None
    confirmed: bool = False  # whether it seemed a change, and was one when measured anew
    growth: Sequence[tuple[str, str, float, float]] = ()  # as `comparison.Growth`

    def is_open(self, unit: str) -> bool:
        """Whether it is past the tolerance, though its pairs disagreed."""
        size = max(self.ratio, 1 / self.ratio) if self.ratio else 1
        is_uncertain = bool(self.low and self.high and self.low <= 1 <= self.high)
        return is_uncertain and size > tolerance(unit).factor


class StoredResults(Results):
    """asv's results, with our notes kept beside them."""

    def __init__(self, params: dict[str, str], requirements: dict[str, str], *rest: object) -> None:
        # asv takes its parameters from the requirements, so the threads come in among them.
        libraries = {name: version for name, version in requirements.items() if name != "threads"}
        super().__init__(params, libraries, *rest)
        self.notes: dict[str, Any] = {}
        self._migrated_name = ""

    @classmethod
    def load(cls, path: str, machine_name: str | None = None) -> Self:
        try:
            content = json.loads(Path(path).read_bytes())  # asv refuses a byte-order mark
            with tempfile.TemporaryDirectory() as scratch:
                plain = Path(scratch, *Path(path).parts[-2:])
                replace_file(plain, json.dumps(content).encode())
                results = super().load(str(plain), machine_name)
            results.notes = dict(content.get("multiridge", {}))
            if results.notes.get("format", FORMAT) > FORMAT:
                raise UserError("a newer multiridge wrote it")
            if results.notes.get("format") == 1:
                results._migrate(content["python"], content["requirements"], Path(path).parent)
        except (UserError, ValueError, AttributeError, TypeError, KeyError) as error:
            reason = str(error).rpartition(".json")[2].lstrip("': ")
            raise UserError(f"{path} cannot be read ({reason}).") from error
        return results

    def _migrate(self, python: str, requirements: dict[str, str], folder: Path) -> None:
        """Format 1 noted the BLAS and its threads where asv does not look. The file stays."""
        blas, threads = self.notes.get("blas", ""), self.notes.get("threads")
        conditions = Conditions(python, requirements, blas, threads)
        self.params.update(conditions.params)
        name = conditions.name + "".join(self.env_name.partition("-modified")[1:])
        if (folder / get_filename("", self.commit_hash, name)).exists():
            self.params["superseded"] = "yes"  # or asv would mix it with its commit's newer run
        else:
            self._migrated_name = name

    @property
    def env_name(self) -> str:
        return self._migrated_name or super().env_name

    def load_data(self, result_dir: str) -> None:
        path = Path(
            result_dir, get_filename(self.params["machine"], self.commit_hash, self.env_name)
        )
        if path.exists():
            self.notes = self.load(str(path)).notes
            super().load_data(result_dir)

    def save(self, result_dir: str) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            super().save(scratch)
            (draft,) = Path(scratch).glob("*/*.json")
            content = json.loads(draft.read_bytes()) | {
                "multiridge": {"format": FORMAT} | self.notes
            }
            path = Path(result_dir) / draft.relative_to(scratch)
        replace_file(path, json.dumps(content, separators=(",", ":")).encode())

    def note(self, core: Core, conditions: Conditions) -> None:
        self.notes["libraries"] = conditions.optional
        self.notes |= {"subject": core.subject, "modified": bool(core.edits)}
        self.notes["ancestors"] = core.recent_ancestors
        if lines := accepted.in_history(core):
            self.notes["accepted"] = list(map(asdict, lines))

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
        params, not_run = self.get_result_params(name), self.notes.get("not_run", {}).get(name, [])
        if len(params) != len(benchmark["params"]):
            return {}
        cases = enumerate(zip(grid(params), self.get_result_value(name, params), strict=True))
        return {case: value for index, (case, value) in cases if index not in not_run}

    def add_result(
        self,
        benchmark: Benchmark,
        result: BenchmarkResult,
        selected_idx: Collection[int] | None = None,
        **options: object,
    ) -> None:
        """Store the selected cases, keep the others, and note those that nobody has run."""
        name, params, earlier = benchmark["name"], benchmark["params"], self.values(benchmark)
        listed = enumerate(grid(params))
        new = {case: i for i, case in listed if selected_idx is None or i in selected_idx}
        if name in self.benchmark_version and not earlier:  # redefined, so its ratios are outdated
            links = self.notes.get("links", [])
            self.notes["links"] = [link for link in links if link["benchmark"] != name]
        if earlier:  # a value that has left the suite stays in the file
            axes = zip(self.get_result_params(name), params, strict=True)
            params = [list(dict.fromkeys(stored + today)) for stored, today in axes]
        cases = grid(params)
        blanks: dict[str, Any] = {"result": math.nan, "samples": None, "number": None}
        columns = {
            field: [getattr(result, field)[new[case]] if case in new else blank for case in cases]
            for field, blank in blanks.items()
        }
        columns["samples"] = [s and [float(f"{x:.5g}") for x in s] for s in columns["samples"]]
        super().add_result(
            benchmark | {"params": params},
            result._replace(**columns),
            selected_idx={i for i, case in enumerate(cases) if case in new or case not in earlier},
            **options | {"record_samples": True},
        )
        not_run = [i for i, case in enumerate(cases) if case not in new and case not in earlier]
        self.notes.setdefault("not_run", {})[name] = not_run
        self.notes.setdefault("sampling", {})[name] = _sampling(benchmark)

    def links(self, job: Job) -> list[Link]:
        """The one to the previous stored commit comes first, and the farthest last."""
        own = [Link(**link) for link in self.notes.get("links", []) if _is_of(link, job)]
        return sorted(own, key=lambda link: link.checks_creep)

    def add_link(self, job: Job, link: Link) -> None:
        """A link to a new previous commit outdates all of the job's others."""
        links = self.notes.get("links", [])
        kept = [other for other in links if link.checks_creep or not _is_of(other, job)]
        fields = {name: value for name, value in asdict(link).items() if name != "growth" or value}
        self.notes["links"] = [*kept, fields]


def _is_of(link: dict[str, object], job: Job) -> bool:
    return (link["benchmark"], link["case"]) == (job.benchmark["name"], list(job.values))


def _sampling(benchmark: Benchmark) -> str:
    """A digest of how a noisy value is taken, so that nobody need remember to raise `version`."""
    if not tolerance(benchmark["unit"]).is_noisy:
        return ""
    method = [*map(benchmark.get, SAMPLING), _without_comments(benchmark.get("code", ""))]
    if benchmark["type"] == "track":
        method.append(_without_comments(INSTRUMENTS.read_text("utf-8")))
    return hashlib.sha256(json.dumps(method).encode()).hexdigest()[:DIGEST_LENGTH]


@cache
def _without_comments(code: str) -> str:
    try:
        return ast.unparse(ast.parse(code))
    except SyntaxError:  # asv joins several functions' sources, and a benchmark may give its own
        return code
