# Each target does its own set-up, in a virtual environment of its own making.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# compiled or plain. Left empty, the build is compiled wherever a C compiler works.
BUILD ?=
# EXTRAS=test,spark adds the tests of Spark.
EXTRAS ?= test
# The version of Python that `make newest` installs.
NEWEST ?= 3.15
SOURCES := pyproject.toml setup.py $(shell find copstream -type f ! -name '*.pyc')
INSTALL := rm -rf build && COPSTREAM_BUILD=$(BUILD) $(BIN)/pip install --quiet --disable-pip-version-check

.PHONY: demo test lint docs reference oldest newest releases packages bench calibration trials broker broker-stop cluster cluster-stop clean

demo: $(VENV)/.has-report
	@echo; echo "1. Made-up prices with one hidden habit. Which shapes are more than chance?"; echo
	@$(BIN)/python examples/prices.py | $(BIN)/copstream discover - --top 3
	@$(BIN)/python examples/prices.py | $(BIN)/copstream report - -o demo.html
	@echo; echo "2. Three sensors as a live stream. Do they stop moving together?"; echo
	@$(BIN)/python examples/rig.py | $(BIN)/copstream run - --exclude fault --alert together --speed 150000 --live
	@echo; echo "Open $(CURDIR)/demo.html in a browser to see what followed those shapes."

test: $(VENV)/.has-$(EXTRAS)
	COPSTREAM_BUILD=$(BUILD) $(BIN)/pytest -n auto -q $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

docs: $(VENV)/.has-lint
	$(BIN)/mkdocs build

reference: $(VENV)/.has-lint
	$(BIN)/python tools/reference.py

oldest: $(VENV)/.has-lint
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-oldest
	rm -rf build && COPSTREAM_BUILD=$(BUILD) \
		$(BIN)/uv pip install --quiet --python .venv-oldest --resolution lowest-direct ".[$(EXTRAS)]"
	COPSTREAM_BUILD=$(BUILD) .venv-oldest/bin/pytest -n auto -q $(ARGS)

# h5py is built from source while it has no wheel for a new Python, and then needs HDF5.
newest: $(VENV)/.has-lint
	micromamba create --yes --quiet --prefix $(CURDIR)/.venv-python -c conda-forge python=$(NEWEST) hdf5
	$(BIN)/uv venv --quiet --clear --python .venv-python/bin/python .venv-newest
	rm -rf build && COPSTREAM_BUILD=$(BUILD) HDF5_DIR=$(CURDIR)/.venv-python \
		$(BIN)/uv pip install --quiet --python .venv-newest ".[$(EXTRAS)]"
	COPSTREAM_BUILD=$(BUILD) .venv-newest/bin/pytest -n auto -q $(ARGS)

releases: $(VENV)/.has-lint
	$(BIN)/python tools/releases/compare_releases.py $(ARGS)

packages: $(VENV)/.has-lint
	$(BIN)/python tools/check_packages.py

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

calibration: $(VENV)/.has-bench
	$(BIN)/python benchmarks/run.py calibration

trials: $(VENV)/.has-bench
	$(PYTHON) tools/broker/broker.py fetch
	$(BIN)/python benchmarks/run.py cluster

cluster:
	$(PYTHON) tools/broker/broker.py start cluster

cluster-stop:
	$(PYTHON) tools/broker/broker.py stop cluster

broker:
	$(PYTHON) tools/broker/broker.py start

broker-stop:
	$(PYTHON) tools/broker/broker.py stop

clean:
	rm -rf .venv .venv-* .releases build dist site *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "copstream needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: $(SOURCES) | $(BIN)/pip
	@echo "Installing copstream into $(VENV); compiling it takes a few minutes."
	@$(INSTALL) ".[$*]"
	@touch $@
