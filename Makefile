PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo test test-slow lint docs notebook bench

demo: $(INSTALLED)
	$(BIN)/limited-repair solve paper
	$(BIN)/limited-repair simulate paper --periods 2e8
	$(BIN)/limited-repair train paper --steps 4e6 --out out/ppo --force
	$(BIN)/limited-repair compare paper out/ppo --csv out/comparison.csv --plot out/comparison.png --force

test: $(INSTALLED)
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: $(INSTALLED)
	$(BIN)/pytest -n 2 -m slow

# mypy finds the package by its folder's name, so it looks at the checkout through a link.
lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	folder=$$(mktemp -d) && trap 'rm -r "$$folder"' EXIT && ln -s "$(CURDIR)" "$$folder/limited_repair" && \
	cd "$$folder" && "$(CURDIR)/$(BIN)/mypy" --strict --config-file "$(CURDIR)/pyproject.toml" -p limited_repair

docs: $(INSTALLED)
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

notebook: $(INSTALLED)
	$(BIN)/jupytext --to ipynb --update docs/tutorial.md

bench: $(INSTALLED)
	$(BIN)/pip install --quiet mdpsolver || echo "mdpsolver has no build for this machine, and is left out."
	$(BIN)/python benchmarks/run.py

$(INSTALLED): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=...")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[dev]"
	touch $@
