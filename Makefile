PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint pytest install

run: install
	$(BIN)/python evaluate.py --methods greedy,mm,iabs,nn

# Side by side, since mypy keeps only one core busy.
test: install
	$(MAKE) --no-print-directory --jobs 2 lint pytest

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

pytest: install
	OMP_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist loadfile

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt torch
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev,3gpp]'
	touch $@
