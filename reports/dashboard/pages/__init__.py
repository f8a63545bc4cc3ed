"""One module for each page. Its template is in `templates`, and its script in `static`."""
