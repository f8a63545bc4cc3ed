import json
import re
import runpy
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

WORKFLOWS = sorted((Path(__file__).parents[2] / ".github/workflows").glob("*.yml"))


def check(*paths):
    command = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "github-workflows"]
    return subprocess.run([*command, *paths], capture_output=True, text=True)


def test_workflows_match_the_schema():
    assert [path.stem for path in WORKFLOWS] == ["comment", "dashboard", "gate", "tests"]
    result = check(*WORKFLOWS)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_schema_rejects_a_misspelt_key(tmp_path):
    broken = tmp_path / "broken.yml"
    broken.write_text(WORKFLOWS[0].read_text().replace("runs-on", "run-on"))
    assert "runs-on" in check(broken).stdout


def test_each_attempt_of_the_gate_keeps_its_own_report():
    assert "name: gate-${{ github.run_attempt }}" in WORKFLOWS[2].read_text()


def test_the_weekly_run_has_twice_its_usual_two_hours_and_then_time_to_store_them():
    job, step = map(int, re.findall(r"timeout-minutes: (\d+)", WORKFLOWS[1].read_text()))
    assert 2 * 120 <= step <= job - 20 and job <= 360


def installed_by(workflow):
    """The distributions that its `pip install .` line brings, with all that those require."""
    words = re.search(r"pip install \. (.*)", workflow.read_text())[1].split()
    waiting, found = ["multiridge", *words], set()
    while waiting:
        wanted = Requirement(waiting.pop())
        name = canonicalize_name(wanted.name)
        if name not in found and (not wanted.marker or wanted.marker.evaluate({"extra": ""})):
            found.add(name)
            waiting += metadata.requires(name) or []
    return found


def test_the_comment_needs_only_what_its_workflow_installs():
    installed = installed_by(WORKFLOWS[0])
    absent = [
        module
        for module, sources in metadata.packages_distributions().items()
        if installed.isdisjoint(map(canonicalize_name, sources)) and module.isidentifier()
    ]
    assert "asv" in absent
    script = f"""import runpy, sys
class Hider:
    def find_spec(self, name, *_):
        if name in {absent}:
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Hider())
runpy.run_path({str(WORKFLOWS[0].parents[1] / "comment.py")!r})"""
    done = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


class GitHub:
    """Stands in for `gh`: two open pull requests, and the gate's report on the second."""

    def __init__(self, report):
        self.report, self.comments = report, [self.comment(1, "someone", "")]

    def comment(self, number, author, body):
        return {"id": number, "user": {"login": author}, "body": body}

    def __call__(self, command, input, **_):
        answer = []
        if command[1] == "run":
            assert command[command.index("-n") + 1] == "gate-2"
            Path(command[-1], "gate.json").write_text(json.dumps(self.report))
        elif "POST" in command:
            assert command[4] == "repos/us/it/issues/8/comments"
            self.comments.append(self.comment(2, "github-actions[bot]", json.loads(input)["body"]))
            self.comments[0]["body"] = self.comments[1]["body"]  # which someone else quotes
        elif "PATCH" in command:
            assert command[4] == "repos/us/it/issues/comments/2"
            self.comments[1] |= json.loads(input)
        elif "pulls" in command[-1]:
            heads = {7: "other/it", 8: "fork/it"}
            answer = [
                {"number": number, "head": {"sha": "abc", "repo": {"full_name": name}}}
                for number, name in heads.items()
            ]
        else:
            answer = self.comments
        return SimpleNamespace(stdout=json.dumps([answer]))


@pytest.mark.parametrize("later", [[], {"cases": 3}])
def test_one_comment_is_kept_and_a_forks_report_stays_text(tmp_path, monkeypatch, later):
    text = "<img src=x> [a](https://example.org) @all `"
    side, grown = {"label": text, "subject": text}, {"function": text, "file": "a.py"}
    case = dict.fromkeys(["base", "head", "ratio", "low", "high", "pairs"], 2)
    case |= {"name": "a", "unit": "", "verdict": text, "reason": text}
    case["growth"] = [grown | {"before": 1, "after": 2}]
    github = GitHub({"passed": True, "summary": text, "base": side, "head": side, "cases": [case]})
    run = {"id": 1, "run_attempt": 2, "conclusion": "failure", "html_url": "run", "head_sha": "abc"}
    event = {"workflow_run": run | {"head_repository": {"full_name": "fork/it"}}}
    (tmp_path / "event").write_text(json.dumps(event))
    monkeypatch.setenv("GITHUB_EVENT_PATH", str(tmp_path / "event"))
    monkeypatch.setenv("GITHUB_REPOSITORY", "us/it")
    post = runpy.run_path(str(WORKFLOWS[0].parents[1] / "comment.py"))["main"]
    monkeypatch.setattr(subprocess, "run", github)

    post()
    body = github.comments[1]["body"]
    assert body.startswith("**Failed.**") and f"1. `` {text} `` in" in body
    outside_code = body.replace(f"`` {text} ``", "")
    assert not any(live in outside_code for live in (" <img", " [a]", "https://", "@all"))
    github.report = later
    post()
    assert len(github.comments) == 2 and github.comments[1]["body"].startswith("**No verdict.**")
