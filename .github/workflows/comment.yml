name: Gate comment

# It may write, so it runs only the default branch's code, and reads the gate's report as data.
on:
  workflow_run:
    workflows: [Regression gate]
    types: [completed]

permissions: {}

concurrency:
  group: comment-${{ github.event.workflow_run.head_repository.full_name }}-${{ github.event.workflow_run.head_branch }}

jobs:
  comment:
    if: github.event.workflow_run.event == 'pull_request'
    runs-on: ubuntu-latest
    timeout-minutes: 10
    permissions:
      actions: read
      contents: read
      pull-requests: write
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
      - run: pip install . filelock pandas
      - name: Post the report, or bring its comment up to date
        run: python -P .github/comment.py
        env:
          GH_TOKEN: ${{ github.token }}
