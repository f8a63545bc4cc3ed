"""The format of a results file. Any released format is given the shape of today's.

Each file is asv's, with one more entry, `multiridge`:

    format      3. A newer one is refused.
    subject     The commit's subject.
    ancestors   Its last 200 first parents; `same_core` lists those with the same core.
    modified    Whether it had uncommitted edits.
    libraries   Versions whose change does not start a new history: JAX, Dask, and a GPU's driver,
                CUDA and TF32 setting.
    path        Which ran, "kernel" or "general". Older files lack it.
    not_run     By benchmark, the cases whose NaN means that they were not run.
    busy        By benchmark, the cases that were timed on a busy machine.
    sampling    By benchmark, a digest of how its values were taken. `sampled_before` has that of
                any case that was taken otherwise.
    links       The paired ratios, each with the fields of a `Link`.
    former      The values of a benchmark's earlier `version`.
    accepted    The lines of accepted.txt at that commit.

Format 2's links of test errors rest on five draws, so they blame no commit. Format 1 has only
`subject`, `modified`, `blas` and `threads`, and only `asv rm` rewrites such a file. asv lists it as
`superseded` if its commit was measured again. In a file with no such entry, NaN counts as not run
if the machine has run that case at another time.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asv.results import Results, get_filename

from ..verdict import Ratio
from ..workers.conditions import Conditions

Json = dict[str, Any]  # a file's content, before it is checked

NOTES = "multiridge"  # the entry that we add to asv's file
FORMAT = 3  # of that entry
BY_BENCHMARK = ("not_run", "busy", "sampling", "sampled_before")  # its notes on the values
NOTED_ANCESTORS = 200  # stored with each run, so that a site can be built without the repository
ABBREVIATION = 10  # of their hashes
# Format 1 did not note how a value was sampled. Before this time, in milliseconds, a ratio was one
# of the two sides' fastest calls, and not a median of pairs.
PAIRED_RATIOS_SINCE = 1_797_839_179_000


class Unsupported(ValueError):
    """A file in a format that this version does not know."""


@dataclass(frozen=True)
class Link:
    """One case of this commit over the same case of an earlier one, measured in pairs."""

    benchmark: str
    case: list[str]
    base: str
    checks_creep: bool = False  # whether it was taken because smaller changes had added up
    before: float | None = None  # the base's value; None if a side gave none
    after: float | None = None
    ratio: float | None = None
    low: float | None = None
    high: float | None = None
    draws: int = 0  # how many were paired, for a test error
    was_busy: bool = False
    growth: Sequence[tuple[str, str, float, float]] = ()  # as `comparison.Growth`

    @property
    def estimate(self) -> Ratio | None:
        if self.ratio and self.low and self.high:
            return Ratio(self.ratio, self.low, self.high)
        return None


def parse(path: Path) -> Json:
    return json.loads(path.read_bytes())  # unlike asv, this takes a byte-order mark


def upgraded(content: Json, folder: Path) -> Json:
    """`folder` is where the file lies. The file itself stays as it is."""
    if content["version"] == 1:  # as `asv update` does
        content = Results.update_to_2(content) | {"version": Results.api_version}
    elif "commit_hash" in content and content["version"] != Results.api_version:
        raise Unsupported(f"it is in asv's format {content['version']}, which is not known")
    notes = content.get(NOTES, {})
    if notes.get("format", FORMAT) > FORMAT:
        raise Unsupported("a newer multiridge wrote it")
    if notes.get("format") == 1:
        _upgrade_format_1(content, folder)
    for link in notes.get("links", ()):
        link.pop("confirmed", None)  # format 2 stored a verdict, which follows from the numbers
    return content


def links_in(notes: Json) -> list[Link]:
    return [Link(**link) for link in notes.get("links", ())]


def _upgrade_format_1(content: Json, folder: Path) -> None:
    """It noted the BLAS and its threads where asv does not look, and no way of sampling."""
    notes = content[NOTES]
    blas, threads = notes.get("blas", ""), notes.get("threads")
    conditions = Conditions(content["python"], content["requirements"], blas, threads)
    content["params"] |= {key: str(notes[key]) for key in ("blas", "threads") if key in notes}
    name = conditions.name + "".join(content["env_name"].partition("-modified")[1:])
    if (folder / get_filename("", content["commit_hash"], name)).exists():
        content["params"]["superseded"] = "yes"  # or asv would mix it with its commit's newer run
    else:
        notes["series"] = name
    for benchmark, row in content["results"].items():
        if benchmark.startswith("ratios."):
            started = dict(zip(content["result_columns"], row, strict=False)).get("started_at")
            is_paired = (started or content["date"]) >= PAIRED_RATIOS_SINCE
            notes.setdefault("sampling", {})[benchmark] = "pairs" if is_paired else "fastest calls"
