PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
COMPILED := $(wildcard greedybcd/*/*.pyx greedybcd/*/*.pxd greedybcd/*/*.h)

.PHONY: demo test lint clean

demo: $(VENV)/.built
	$(BIN)/python examples/digits_demo.py

test: lint
	$(BIN)/pytest

lint: $(VENV)/.built $(VENV)/.tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

clean:
	rm -rf $(VENV) build dist *.egg-info greedybcd/*/*.so greedybcd/*/*.c

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# The test tools come with the first build when a goal needs them.
EXTRAS := $(if $(filter test lint,$(MAKECMDGOALS)),[test])

$(VENV)/.built: pyproject.toml setup.cfg $(COMPILED) | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".$(EXTRAS)"
	touch $@ $(if $(EXTRAS),$(VENV)/.tools)

$(VENV)/.tools: pyproject.toml | $(VENV)/.built
	test $@ -nt $< || $(BIN)/pip install --quiet --editable ".[test]"
	touch $@
