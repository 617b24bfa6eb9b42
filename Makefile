# Each target sets up its own environment on first use, and again when pyproject.toml changes.
PYTHON ?= python3

.PHONY: demo test test-lowest lint clean

demo: .venv-demo/ready
	.venv-demo/bin/ccpa-compile examples/paper.obj
	.venv-demo/bin/ccpa-run examples/paper_compiled.py --seed 1

test: .venv/ready
	.venv/bin/pytest -n auto --maxprocesses 8 --dist worksteal

QUICK = tests/released tests/compiler/test_explain.py tests/compiler/test_presolve.py \
	tests/language/test_errors.py tests/integer/test_linear.py tests/constrained/test_search.py \
	tests/files/test_workbook.py tests/cli/test_answers.py

test-lowest: .venv-lowest/ready
	.venv-lowest/bin/pytest $(QUICK)

lint: .venv/ready
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports --no-cache

clean:
	rm -rf .venv .venv-demo .venv-lowest build dist examples/*_compiled.py examples/*_compiled.npz

.venv-demo/ready: EXTRAS =
.venv/ready: EXTRAS = [test,lint]
.venv-demo/ready .venv/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@

.venv-lowest/ready: pyproject.toml
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --disable-pip-version-check --editable . \
		$$($(PYTHON) .ci/lowest.py) hypothesis pytest pytest-xdist
	touch $@
