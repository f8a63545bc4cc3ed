"""One module for each page. Its template is in `templates`, and its script in `static`.

A new page turns `table.Results` into a `render.Page`, and is listed in `reports/site.py`. Draw its
figures in `figures.canvas`, and write CSV through `output.to_csv`, which keeps text as text.

The interactive charts use Chart.js 4.6.3, which is in `static` with its MIT licence. To update it,
take `dist/chart.umd.min.js` from `npm pack chart.js`, and drop its source-map comment.
`tests/reports/dashboard/time_long_history.py 2000` times the site on 2,000 invented commits.
"""
