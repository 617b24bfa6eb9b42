# Each target sets up its own environment on first use, and again when pyproject.toml changes.
PYTHON ?= python3

.PHONY: demo test lint clean

demo: .venv-demo/ready
	.venv-demo/bin/ccpa-compile examples/paper.obj
	.venv-demo/bin/ccpa-run examples/paper_compiled.py --seed 1

test: .venv/ready
	.venv/bin/pytest -n auto --maxprocesses 8

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

clean:
	rm -rf .venv .venv-demo build dist examples/*_compiled.py examples/*_compiled.npz

.venv-demo/ready: EXTRAS =
.venv/ready: EXTRAS = [test,lint]
.venv-demo/ready .venv/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@
