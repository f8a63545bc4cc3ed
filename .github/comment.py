"""Keeps one comment with the gate's report on a pull request. comment.yml runs it.

A fork can put anything in the report. So it is only ever rendered as text, and both the pull
request and whether the gate passed are taken from GitHub's own event.
"""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from multiridge.reports.verdicts import to_markdown

MARK = "<!-- multiridge gate -->"
AUTHOR = "github-actions[bot]"
MOST_CHARACTERS = 60_000  # GitHub refuses a comment of 65,536
MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError)


def gh(*arguments: str, body: str = "") -> str:
    return subprocess.run(
        ["gh", *arguments], input=body, stdout=subprocess.PIPE, encoding="utf-8", check=True
    ).stdout


def listing(address: str) -> list[dict]:
    pages = json.loads(gh("api", "--paginate", "--slurp", address))
    return [item for page in pages for item in page]


def report_of(run: dict, repository: str) -> str:
    name = f"gate-{run['run_attempt']}"
    with tempfile.TemporaryDirectory() as folder:
        try:
            gh("run", "download", str(run["id"]), "-R", repository, "-n", name, "-D", folder)
            report = json.loads(Path(folder, "gate.json").read_bytes())
            text = to_markdown(report | {"passed": run["conclusion"] == "success"})
        except (subprocess.CalledProcessError, OSError, *MALFORMED):
            return "**No verdict.** The gate left no report that can be read."
    if len(text) > MOST_CHARACTERS:  # at a line's end, since half a span of code is not text
        text = text[:MOST_CHARACTERS].rpartition("\n")[0] + "\n\nThe rest is in the run's summary."
    return text.encode(errors="replace").decode()


def main() -> None:
    run = json.loads(Path(os.environ["GITHUB_EVENT_PATH"]).read_bytes())["workflow_run"]
    repository = os.environ["GITHUB_REPOSITORY"]
    footer = f"[The run]({run['html_url']}) of {run['head_sha']} {MARK}"
    text = f"{report_of(run, repository)}\n\n{footer}"
    issues = f"repos/{repository}/issues"
    # The event names no pull request from a fork. One that has moved on gets a newer run's report.
    for pull in listing(f"repos/{repository}/pulls?state=open"):
        source = (pull["head"]["repo"] or {}).get("full_name"), pull["head"]["sha"]
        if source == (run["head_repository"]["full_name"], run["head_sha"]):
            method, address = "POST", f"{issues}/{pull['number']}/comments"
            for comment in listing(address):
                if comment["user"]["login"] == AUTHOR and comment["body"].endswith(MARK):
                    method, address = "PATCH", f"{issues}/comments/{comment['id']}"
            gh("api", "--method", method, address, "--input", "-", body=json.dumps({"body": text}))


if __name__ == "__main__":
    main()
