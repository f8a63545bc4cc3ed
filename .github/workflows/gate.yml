name: Regression gate

on:
  pull_request:

permissions:
  contents: read

concurrency:
  group: gate-${{ github.ref }}
  cancel-in-progress: true

jobs:
  compare:
    runs-on: ubuntu-latest
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 2
          persist-credentials: false
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
      - run: make install
      - name: Install Valgrind
        run: sudo apt-get update -qq && sudo apt-get install -y --no-install-recommends valgrind
      # HEAD is the merge that GitHub made for the pull request; its first parent is the target.
      - name: Compare with the target branch
        shell: bash # with pipefail, so that tee does not hide the verdict
        run: .venv/bin/multiridge compare HEAD^1 HEAD --json gate.json | tee -a "$GITHUB_STEP_SUMMARY"
      # This job runs the pull request's code, so it may not write. comment.yml posts the report.
      - uses: actions/upload-artifact@v7
        if: ${{ !cancelled() }}
        with:
          name: gate-${{ github.run_attempt }} # a run keeps the artifacts of its earlier attempts
          path: gate.json
          if-no-files-found: ignore
