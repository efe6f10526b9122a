PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
COMPILED := $(shell find greedybcd -name '*.pyx' -o -name '*.pxd' -o -name '*.h')
IN_PARALLEL := --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo test lint oldest compat tables mkl doc benchmark sanitize clean

demo: $(VENV)/.built
	$(BIN)/python examples/digits_demo.py

test: lint
	$(BIN)/pytest $(IN_PARALLEL)

lint: $(VENV)/.extra-test
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tests in which the versions of the dependencies matter most. Python 3.11 or 3.12.
# The modules that were compiled in place serve here too: they use no C API of NumPy's,
# and look SciPy's BLAS up when they are imported.
OLDEST_TESTS := tests/stored tests/blocks tests/linalg/test_sdd.py tests/test_export.py \
	tests/cluster/test_scores.py tests/everyday/test_in_use.py::test_weights_are_routed \
	$(patsubst %,tests/everyday/test_%.py,forms scalars) \
	$(patsubst %,tests/estimators/test_%.py,common same_name twins display paths \
	label_propagation label_spreading logistic logistic_cv logistic_multi_class \
	kernel_ridge_cv linear_svc ridge_classifier missing_classes rounded_kernels)
oldest: $(VENV)/.built $(VENV)/oldest/.built
	PYTHONPATH="$(CURDIR)" $(VENV)/oldest/bin/pytest $(IN_PARALLEL) $(OLDEST_TESTS)

compat: $(VENV)/.extra-test
	$(BIN)/python -m tests.compat

tables: $(VENV)/.extra-test
	$(BIN)/python -m tests.raw $(TABLES)

# MKL is large, and would change what the other tests load, so it has its own environment.
mkl:
	$(MAKE) VENV=$(VENV)/mkl PYTHON="$(PYTHON)" EXTRAS=mkl $(VENV)/mkl/.extra-mkl
	$(VENV)/mkl/bin/python -m tests.mkl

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
	rm -rf $(VENV) build dist *.egg-info
	find greedybcd \( -name '*.so' -o -name '*.c' \) -delete
	rm -rf doc/_build doc/gallery doc/generated

$(BIN)/python:
	@echo "Making a virtual environment in $(VENV)."
	@$(PYTHON) -m venv $(VENV)

# Installing compiles the package, so the extras that the goals need come with it.
NEEDED = $(if $(filter $(2),$(MAKECMDGOALS)),$(1))
EXTRAS := $(strip $(call NEEDED,test,test lint compat tables sanitize) $(call NEEDED,doc,doc) \
	$(call NEEDED,benchmark,benchmark))
comma := ,

# pip's log is kept, and shown whole if it fails. Meanwhile its main steps are passed on.
# Byte-compiling all of SciPy, twice, would take longer than compiling what gets imported.
LOG := $(VENV)/install.log
STEPS = while read -r line; do case "$$line" in \
	"Installing build dependencies: started") echo "  Fetching the build tools";; \
	*Cythonizing*) echo "  Translating $${line\#\#* }";; \
	building*extension) echo "  Compiling $${line\#* }";; \
	"Installing collected"*greedybcd*) echo "  Installing the packages";; esac; done
INSTALL = install() { \
	{ PIP_COMPILE=0 PYTHONUNBUFFERED=1 $(BIN)/pip install --verbose --editable "$$1" 2>&1 || echo FAILED; } \
	| tee $(LOG) | $(STEPS); \
	if grep -qx FAILED $(LOG); then cat $(LOG); return 1; fi; }; install

$(VENV)/.built: pyproject.toml setup.py setup.cfg $(COMPILED) | $(BIN)/python
	@echo "Installing the dependencies and compiling greedybcd: about a minute on two cores."
	@$(INSTALL) ".$(if $(EXTRAS),[$(subst $() ,$(comma),$(EXTRAS))])"
	@touch $@ $(EXTRAS:%=$(VENV)/.extra-%)

$(VENV)/.extra-%: pyproject.toml | $(VENV)/.built
	@test $@ -nt $< || { echo "Installing the extra '$*'."; $(INSTALL) ".[$*]"; }
	@touch $@

$(VENV)/oldest/.built: .ci/oldest.txt | $(BIN)/python
	@echo "Installing the oldest versions of the dependencies in $(@D)."
	@$(BIN)/python -m venv --clear $(@D)
	@$(@D)/bin/pip install --quiet --no-compile --requirement $<
	@touch $@

$(VENV)/adelie/.built: | $(BIN)/python
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet adelie
	touch $@
