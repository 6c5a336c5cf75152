# Each target does its own set-up, in a virtual environment of its own making.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# compiled or plain. Left empty, the build is compiled wherever a C compiler works.
BUILD ?=
# EXTRAS=test,spark adds the tests of Spark.
EXTRAS ?= test
SOURCES := pyproject.toml setup.py $(shell find copstream -type f ! -name '*.pyc')
INSTALL := rm -rf build && COPSTREAM_BUILD=$(BUILD) $(BIN)/pip install --quiet --disable-pip-version-check

.PHONY: demo test lint oldest packages bench trials broker broker-stop cluster cluster-stop clean

demo: $(VENV)/.has-report
	$(BIN)/python examples/tide.py 5000 --rate 400 | $(BIN)/copstream run - --prefix 1,3,2,4 --live
	$(BIN)/python examples/tide.py 5000 | $(BIN)/copstream report - --prefix 1,3,2,4 --alert above:112 -o demo.html
	@echo "Open $(CURDIR)/demo.html in a browser to see the patterns."

test: $(VENV)/.has-$(EXTRAS)
	COPSTREAM_BUILD=$(BUILD) $(BIN)/pytest -n auto -q $(ARGS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

oldest: $(VENV)/.has-lint
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python .venv-oldest
	rm -rf build && $(BIN)/uv pip install --quiet --python .venv-oldest --resolution lowest-direct ".[$(EXTRAS)]"
	.venv-oldest/bin/pytest -n auto -q $(ARGS)

packages: $(VENV)/.has-lint
	$(BIN)/python tools/check_packages.py

bench: $(VENV)/.has-bench
	$(BIN)/python benchmarks/run.py $(ARGS)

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
	rm -rf .venv .venv-* build dist *.egg-info

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "copstream needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-%: $(SOURCES) | $(BIN)/pip
	@echo "Installing copstream into $(VENV); the first time takes a minute or two."
	@$(INSTALL) ".[$*]"
	@touch $@
