name: Dashboard

on:
  schedule:
    - cron: "17 3 * * 1"
  workflow_dispatch:

permissions: {}

concurrency:
  group: dashboard

jobs:
  measure:
    runs-on: ubuntu-latest
    timeout-minutes: 330 # GitHub ends a job after six hours
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - uses: actions/setup-python@v7
        with:
          python-version: "3.11"
          cache: pip
      - run: make install
      - name: Install Valgrind
        run: sudo apt-get update -qq && sudo apt-get install -y --no-install-recommends valgrind
      - name: Measure the last commit that changed the core
        id: measure
        timeout-minutes: 300 # before the job's own limit, so that what was measured is stored
        continue-on-error: true # a failed case is stored and shown too
        run: .venv/bin/multiridge history --full "$(git rev-list -1 --first-parent HEAD -- multiridge setup.py)"
      - name: Store the results
        if: always() # each benchmark is saved as it ends, so a cancelled run has results too
        run: |
          git add 'reports/results/*.json'
          git diff --cached --quiet && exit
          git config user.name "github-actions[bot]"
          git config user.email "41898282+github-actions[bot]@users.noreply.github.com"
          git commit -m "Store the scheduled benchmark results"
          git pull --rebase --autostash
          git push
      - run: .venv/bin/multiridge report --results reports/results --out reports/html
      - uses: actions/upload-pages-artifact@v5
        with:
          path: reports/html
    outputs:
      outcome: ${{ steps.measure.outcome }}

  deploy:
    needs: measure
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v5
      - name: Fail if a benchmark failed
        if: needs.measure.outputs.outcome != 'success'
        run: exit 1
