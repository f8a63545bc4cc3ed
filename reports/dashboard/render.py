"""Pages, and the site that a list of them makes."""

import hashlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from numbers import Integral, Real
from pathlib import Path

import jinja2

from ..output import write_files
from .figures import METHOD_LOOKS, OTHER_LOOKS, Figure
from .project import Project

HERE = Path(__file__).parent
MULTIPLES = {
    "seconds": [(1.0, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")],
    "bytes": [(1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1.0, "B")],
    "instructions": [(1e9, "G"), (1e6, "M"), (1e3, "k")],
}


@dataclass(frozen=True)
class Page:
    """One page: its file's stem, its entry in the menu, and what its template shows."""

    name: str
    title: str
    template: str
    context: Mapping[str, object] = field(default_factory=dict)
    figures: Sequence[Figure] = ()
    files: Mapping[str, str | bytes] = field(default_factory=dict)


def write_pages(
    pages: Sequence[Page],
    out_dir: Path,
    unlisted: Sequence[Page] = (),
    project: Project | None = None,
) -> Path:
    """Write a site whose first page is `index.html`, and return that file.

    The `unlisted` pages are written too, but are not in the menu.
    """
    project = project or Project()
    addresses = ["index.html", *(f"{page.name}.html" for page in pages[1:])]
    menu = list(zip(addresses, pages, strict=True))
    files: dict[str, str | bytes] = {
        f"static/{path.name}": path.read_bytes() for path in (HERE / "static").iterdir()
    }
    style = {"methodLooks": METHOD_LOOKS, "otherLooks": OTHER_LOOKS, "multiples": MULTIPLES}
    files["data/style.js"] = data_script("style", style)
    for address, page in [*menu, *((f"{page.name}.html", page) for page in unlisted)]:
        template = _templates().get_template(page.template)
        frame = {"project": project, "page": page, "menu": menu, "figures": page.figures}
        files[address] = template.render(page.context, **frame)
        files |= page.files
        for figure in page.figures:
            files[f"figures/{figure.name}.svg"] = figure.svg
            files[f"figures/{figure.name}.csv"] = figure.csv
    write_files(files, out_dir)
    return Path(out_dir) / "index.html"


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {"number": number, "quantity": quantity}
    return templates


def data_script(key: str, content: object) -> str:
    """Data as a script: a page opened from a file may load scripts, but may not fetch JSON."""
    return f"site.data.set({json.dumps(key)},{json.dumps(content, separators=(',', ':'))});\n"


def slug(text: str) -> str:
    """A file name that is safe and short, and that stays the same from build to build."""
    words = "-".join(re.findall(r"[a-z0-9]+", text.lower()))[:40].strip("-")
    return f"{words or 'x'}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


def number(value: object, digits: int = 3, trim: bool = False) -> str:
    """A number to a few significant digits, a dash for a missing one, and anything else as is."""
    if isinstance(value, Integral):
        return f"{int(value):,}"
    if not isinstance(value, Real):
        return "–" if value is None else str(value)
    size = abs(float(f"{float(value):.{digits}g}"))
    if math.isnan(size):
        return "–"
    if size == 0:
        return "0"
    if 1e-3 <= size < 1e7:
        text = f"{float(value):,.{max(0, digits - 1 - math.floor(math.log10(size)))}f}"
    else:
        text = re.sub(r"e\+?(-?)0?", r"e\1", f"{float(value):.1e}")
    return re.sub(r"(\.\d*[1-9])0*(?=e|$)|\.0*(?=e|$)", r"\1", text) if trim else text


def quantity(value: float, unit: str, trim: bool = False) -> str:
    """A value in the multiple of its unit that reads best."""
    if unit not in MULTIPLES or math.isnan(value):
        return number(value, trim=trim)
    fitting = (m for m in MULTIPLES[unit] if abs(value) >= 0.9995 * m[0])
    size, symbol = next(fitting, MULTIPLES[unit][-1])
    return f"{number(value / size, trim=trim)}\N{NO-BREAK SPACE}{symbol}"
