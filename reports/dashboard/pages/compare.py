"""The Compare page. Its script reads History's data, and how each run stands against a release."""

from ..moves.index import Indices
from ..render import Page, data_script
from ..table import Results
from . import standing


def page(results: Results, indices: dict[str, Indices]) -> Page | None:
    if len(results.runs) < 2:
        return None
    standings = [[machine, _standings(results, own, machine)] for machine, own in indices.items()]
    files = {"data/standings.js": data_script("standings", standings)}
    return Page("compare", "Compare", "compare.html", files=files)


def _standings(results: Results, indices: Indices, machine: str) -> list[list[str]]:
    """Some sentences for each of the machine's runs."""
    said = []
    for run in results.runs_on(machine).values():
        own = indices.standings.get(results.place_of(run))
        if own:
            sentence = standing.sentence(results, own, run.label)
            said.append([sentence, *standing.details(results, own)])
        else:
            said.append([])
    return said
