import csv
import io
import json
from pathlib import Path

import pandas as pd
import pytest

from multiridge.reports.dashboard.render import number, quantity, slug
from multiridge.reports.output import MANIFEST, markdown_text, to_csv, write_files


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_rebuild_removes_only_our_own_stale_files(tmp_path):
    write_files({"index.html": "1", "data/stale.js": "1", "data/edited.js": "1"}, tmp_path)
    for name in ("notes.txt", "data/theirs.js", "data/edited.js"):
        (tmp_path / name).write_text("theirs")
    write_files({"index.html": "2"}, tmp_path)
    assert contents(tmp_path) == {
        "index.html": "2",
        "notes.txt": "theirs",
        "data/theirs.js": "theirs",
        "data/edited.js": "theirs",
    }


@pytest.mark.parametrize("theirs", ["index.html", "data/a.js", "data", MANIFEST])
def test_a_file_in_the_way_stops_the_build_before_any_write(tmp_path, theirs):
    (tmp_path / theirs).parent.mkdir(exist_ok=True)
    (tmp_path / theirs).write_text("theirs")
    with pytest.raises(ValueError, match=f"{Path(theirs).name}.*--out"):
        write_files({"first.html": "", "index.html": "", "data/a.js": ""}, tmp_path)
    assert [path.read_text() for path in tmp_path.rglob("*") if path.is_file()] == ["theirs"]


def test_nothing_outside_the_folder_is_touched(tmp_path):
    out, elsewhere = tmp_path / "out", tmp_path / "elsewhere"
    write_files({"a": "same"}, out)
    elsewhere.mkdir()
    (elsewhere / "b").write_text("same")
    manifest = json.loads((out / MANIFEST).read_text())
    manifest["files"]["../elsewhere/b"] = manifest["files"]["a"]
    (out / MANIFEST).write_text(json.dumps(manifest))
    write_files({"a": "same"}, out)
    (out / "data").symlink_to(elsewhere)
    with pytest.raises(ValueError, match="leads outside"):
        write_files({"data/c": ""}, out)
    assert contents(elsewhere) == {"b": "same"}


def test_an_interrupted_build_can_be_run_again(tmp_path, monkeypatch):
    write_files({"a": "old", "b": "old"}, tmp_path)
    rename = Path.replace

    def interrupted(draft, target):
        if target.name == "b":
            raise KeyboardInterrupt
        return rename(draft, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", interrupted)
        write_files({"a": "new", "b": "new"}, tmp_path)
    assert contents(tmp_path) == {"a": "new", "b": "old"}
    write_files({"a": "newer", "b": "newer"}, tmp_path)
    assert contents(tmp_path) == {"a": "newer", "b": "newer"}


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_stay_text_in_csv(dtype):
    formulas = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t1", "-1+1"]
    harmless = ["plain", "-1.5", 'a,"b"\n=c', "a\r=b"]
    frame = pd.DataFrame({"=name": pd.Series(formulas + harmless, dtype=dtype), "value": -2})
    header, *rows = csv.reader(io.StringIO(to_csv(frame), newline=""))
    assert header == ["'=name", "value"]
    assert rows == [[f"'{text}", "-2"] for text in formulas] + [[text, "-2"] for text in harmless]


def test_markup_stays_text_in_markdown():
    assert markdown_text("a|b\n<i>[c](d) `e`") == r"a\|b \<i\>\[c\](d) \`e\`"


def test_slugs_are_safe_and_distinct():
    names = [slug(text) for text in ("../a", "A", "a", "機械", "x" * 500)]
    assert len(set(names)) == 5
    assert all(
        name.replace("-", "").isalnum() and name.isascii() and len(name) < 60 for name in names
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (number(0.99999), "1.00"),
        (number(12345.6), "12,346"),
        (number(100.0, trim=True), "100"),
        (number(1.5, trim=True), "1.5"),
        (number(1e-10, trim=True), "1e-10"),
        (number(-2.34e-6), "-2.3e-6"),
        (number(float("inf")), "inf"),
        (number(float("nan")), "–"),
        (quantity(0.99999, "seconds"), "1.00\xa0s"),
        (quantity(0.0123, "seconds"), "12.3\xa0ms"),
        (quantity(0.0, "bytes"), "0\xa0B"),
    ],
)
def test_numbers_read_well(text, expected):
    assert text == expected
