PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
COMPILED := $(wildcard greedybcd/*/*.pyx greedybcd/*/*.pxd greedybcd/*/*.h)

.PHONY: demo test lint compat doc benchmark sanitize clean

demo: $(VENV)/.built
	$(BIN)/python examples/digits_demo.py

test: lint
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.extra-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

compat: $(VENV)/.extra-test
	$(BIN)/python -m tests.compat

doc: $(VENV)/.extra-doc
	$(BIN)/sphinx-build -W --keep-going -q doc doc/_build

# adelie needs NumPy 1, and so an environment of its own.
benchmark: $(VENV)/.extra-benchmark $(VENV)/adelie/.built
	$(if $(DATA),,$(error Give the data folder: make benchmark DATA=FOLDER))
	rm -f benchmarks/results/results.json
	$(BIN)/python -m benchmarks all --data "$(DATA)" --python adelie=$(VENV)/adelie/bin/python
	cp benchmarks/results/results.json benchmarks/published.json
	$(BIN)/python -m benchmarks.publish

sanitize: $(VENV)/.extra-test
	$(BIN)/pip install --quiet "setuptools>=77" Cython
	$(BIN)/python -m tests.sanitize

clean:
	rm -rf $(VENV) build dist *.egg-info greedybcd/*/*.so greedybcd/*/*.c
	rm -rf doc/_build doc/gallery doc/generated

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

# Installing compiles the package, so the extras that the goals need come with it.
NEEDED = $(if $(filter $(2),$(MAKECMDGOALS)),$(1))
EXTRAS := $(strip $(call NEEDED,test,test lint compat sanitize) $(call NEEDED,doc,doc) \
	$(call NEEDED,benchmark,benchmark))
comma := ,

$(VENV)/.built: pyproject.toml setup.cfg $(COMPILED) | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".$(if $(EXTRAS),[$(subst $() ,$(comma),$(EXTRAS))])"
	touch $@ $(EXTRAS:%=$(VENV)/.extra-%)

$(VENV)/.extra-%: pyproject.toml | $(VENV)/.built
	test $@ -nt $< || $(BIN)/pip install --quiet --editable ".[$*]"
	touch $@

$(VENV)/adelie/.built: | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet adelie
	touch $@
