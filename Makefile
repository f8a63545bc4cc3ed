PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
TYPED := .mypy_cache/as-installed

.PHONY: help install test lint bench report

help:  ## list these targets
	@sed -n 's/^\([a-z]*\):.*## /make \1: /p' Makefile

install: $(INSTALLED)  ## set up .venv; every other target does this when it must

test: $(INSTALLED)  ## run the tests, which time nothing
	$(BIN)/python -m pytest $(ARGS)

lint: $(INSTALLED)  ## check style and types
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	@# mypy cannot follow package-dir, so it checks a copy that is laid out as installed.
	@rm -rf $(TYPED) && mkdir -p $(TYPED) && cp -Rp multiridge $(TYPED)
	@cp -Rp benchmarks reports $(TYPED)/multiridge
	cd $(TYPED) && ../../$(BIN)/mypy --config-file ../../pyproject.toml --cache-dir .. multiridge

bench: $(INSTALLED)  ## run the suites and build the dashboard (ARGS=--quick for a short run)
	@$(BIN)/multiridge bench $(ARGS)

report: $(INSTALLED)  ## build the dashboard from the stored results
	@$(BIN)/multiridge report $(ARGS)

$(INSTALLED): pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --editable ".[dev]"
	touch $@
