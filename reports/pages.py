"""Pages, and the site that a list of them makes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import jinja2

from .figures import Figure
from .output import write_files

HERE = Path(__file__).parent


@dataclass(frozen=True)
class Page:
    """One page: its file's stem, its entry in the menu, and what its template shows."""

    name: str
    title: str
    template: str
    context: Mapping[str, Any] = field(default_factory=dict)
    figures: Sequence[Figure] = ()
    files: Mapping[str, str | bytes] = field(default_factory=dict)


def write_pages(pages: Sequence[Page], out_dir: Path) -> Path:
    """Write a site whose first page is `index.html`, and return that file."""
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": number, "quantity": quantity}
    addresses = ["index.html", *(f"{page.name}.html" for page in pages[1:])]
    menu = list(zip(addresses, pages, strict=True))
    files: dict[str, str | bytes] = {
        f"static/{path.name}": path.read_bytes() for path in (HERE / "static").iterdir()
    }
    for address, page in menu:
        template = templates.get_template(page.template)
        files[address] = template.render(page.context, page=page, menu=menu, figures=page.figures)
        files |= page.files
        for figure in page.figures:
            files[f"figures/{figure.name}.svg"] = figure.svg
            files[f"figures/{figure.name}.csv"] = figure.csv
    write_files(files, out_dir)
    return Path(out_dir) / "index.html"


def number(value: object, digits: int = 3) -> str:
    """A number to a few significant digits, a dash for a missing one, and anything else as is."""
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if not isinstance(value, Real):
        return "–" if value is None else str(value)
    size = abs(float(value))
    if math.isnan(size):
        return "–"
    if size == 0:
        return "0"
    if not 1e-3 <= size < 1e7:
        return f"{float(value):.1e}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")
    return f"{float(value):,.{max(0, digits - 1 - math.floor(math.log10(size)))}f}"


def quantity(value: float, unit: str) -> str:
    """A value in the multiple of its unit that reads best."""
    multiples = {
        "seconds": [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs")],
        "bytes": [(1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1.0, "B")],
    }.get(unit)
    if multiples is None or math.isnan(value):
        return number(value)
    size, symbol = next((m for m in multiples if abs(value) >= m[0]), multiples[-1])
    return f"{number(value / size)}\N{NO-BREAK SPACE}{symbol}"
