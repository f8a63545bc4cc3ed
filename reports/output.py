"""Getting text out safely: into a folder that may hold other files, a CSV or a Markdown table."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import pandas as pd

from multiridge.benchmarks.harness.files import replace_file

MANIFEST = ".multiridge-site.json"
FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
NEGATIVE_NUMBER = re.compile(r"-\d+\.?\d*(e[+-]?\d+)?")
# GitHub makes links and mentions of these even when they are escaped.
AUTOLINK = re.compile(r"[@#](?=\w)|:(?=//)|\bwww(?=\.)", re.IGNORECASE)


def to_csv(frame: pd.DataFrame) -> str:
    """The table as CSV, with an apostrophe before any text that a spreadsheet would run."""
    safe = frame.copy()
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        cells = frame[column].astype(object)
        if risky := {cell: f"'{cell}" for cell in cells.dropna().unique() if _is_formula(cell)}:
            safe[column] = cells.replace(risky)
    header = [f"'{name}" if _is_formula(name) else name for name in frame.columns]
    # With this terminator the writer quotes a lone \r too, which would otherwise start a row.
    return safe.to_csv(index=False, header=header, lineterminator="\r\n")


def markdown_text(text: str) -> str:
    """Text that reads the same inside a cell of a Markdown table, and links to nothing."""
    text = AUTOLINK.sub("\\g<0>\N{WORD JOINER}", " ".join(text.split()))
    return re.sub(r"([\\`*_\[\]<>|&!#~$@])", r"\\\1", text)


def markdown_code(text: str) -> str:
    """A span of code, which no backtick in the text can end."""
    text = " ".join(text.split())
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {text} {fence}" if "`" in text else f"`{text}`"


def check_writable(out_dir: Path, names: Iterable[str] = ("index.html",)) -> None:
    """Raise a ValueError if writing these files would replace something that we did not write."""
    written = _read_manifest(out_dir)
    for name in names:
        path = out_dir / name
        obstacles = [p for p in path.parents if (p.exists() or p.is_symlink()) and not p.is_dir()]
        if obstacles:
            raise ValueError(f"{obstacles[0]} is not a folder. Move it, or choose another --out.")
        if not _is_inside(path, out_dir):
            raise ValueError(f"{path} leads outside {out_dir}. Choose another --out.")
        if path.exists() and _digest_of_file(path) not in written.get(name, ()):
            raise ValueError(
                f"{path} was not written by multiridge, or was edited since, so it is left alone. "
                "Move it, or choose another --out."
            )


def write_files(files: Mapping[str, str | bytes], out_dir: Path) -> None:
    """Write the files, and remove those of an earlier call that are stale and unedited."""
    contents = {
        name: body.encode(errors="replace") if isinstance(body, str) else body
        for name, body in files.items()
    }
    try:
        check_writable(out_dir, contents)
        old = _read_manifest(out_dir)
        new = {name: [hashlib.sha256(body).hexdigest()] for name, body in contents.items()}
        # Claim both versions first, so that an interrupted build can be run again.
        _write_manifest(out_dir, old | {name: old.get(name, []) + new[name] for name in new})
        for name, body in contents.items():
            replace_file(out_dir / name, body)
        for name in old.keys() - new.keys():
            path = out_dir / name
            if _is_inside(path, out_dir) and _digest_of_file(path) in old[name]:
                path.unlink()
        _write_manifest(out_dir, new)
    except OSError as error:
        raise ValueError(f"Cannot write to {out_dir}: {error}. Choose another --out.") from error


def _is_formula(cell: object) -> bool:
    return isinstance(cell, str) and bool(
        FORMULA.match(cell) and not NEGATIVE_NUMBER.fullmatch(cell)
    )


def _is_inside(path: Path, folder: Path) -> bool:
    return not path.is_symlink() and path.resolve().is_relative_to(folder.resolve())


def _digest_of_file(path: Path) -> str | None:
    return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None


def _read_manifest(out_dir: Path) -> dict[str, list[str]]:
    """For each file that we wrote, the digests that it may have."""
    path = out_dir / MANIFEST
    if not path.exists():
        return {}
    try:
        return {name: list(sums) for name, sums in json.loads(path.read_bytes())["files"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is damaged, so the site's files cannot be told from yours. "
            "Remove the old site, or choose another --out."
        ) from error


def _write_manifest(out_dir: Path, files: dict[str, list[str]]) -> None:
    replace_file(out_dir / MANIFEST, json.dumps({"version": 1, "files": files}, indent=0).encode())
