# Each target sets up all it needs in .venv.
PYTHON ?= python3
BIN := .venv/bin
HORIZON ?= 24

# Passed through the environment, so that spaces and quotes in a path reach rackcast as they are.
export FILE HORIZON

.PHONY: demo test docs reference tutorials

demo: .venv/installed
ifdef FILE
	mkdir -p output
	$(BIN)/rackcast forecast "$$FILE" --horizon "$$HORIZON" --out output/forecast.csv --report output/report.html $(OPTIONS)
else
	$(BIN)/rackcast demo --out output $(OPTIONS)
endif

test: .venv/installed-dev
	$(BIN)/tox

# The manual as a site, in output/site.
docs: .venv/installed-dev
	$(BIN)/tox -e docs

# Write docs/reference anew from the code.
reference: .venv/installed-dev
	$(BIN)/python docs/tools/reference.py

# Write the tutorials' output and pictures anew. It needs chromium, and downloads Chronos-2.
tutorials: .venv/installed-dev
	$(BIN)/python docs/tools/tutorials.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[dev]"
	touch .venv/installed $@
