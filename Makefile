PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow test-lowest lint docs vignettes with-r test-rpy2-3.6

demo: $(VENV)/.core
	$(BIN)/pyidid demo --report pyidid-demo.html

test: $(VENV)/.dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m "not slow"

# Simulation studies, property tests with many fits, the manual's examples, the vignettes, worker processes,
# R CMD check, installs from a wheel and from git, and the claims steps on PostgreSQL and Spark.
# Those two run in one process, so that each server starts once.
test-slow: $(VENV)/.servers
	$(BIN)/pytest --numprocesses 2 --dist worksteal -m "slow and not server"
	$(BIN)/pytest -m server tests/claims

# The quick tests that need no R, and the slow ones of worker processes and of data's ways in and out, with each
# requirement at the lowest version that pyproject.toml allows.
test-lowest: $(VENV)-lowest/.ready
	$(VENV)-lowest/bin/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -m "not slow and not r"
	$(VENV)-lowest/bin/pytest -m slow tests/contracts/test_parallel.py
	$(VENV)-lowest/bin/pytest --numprocesses 2 --dist worksteal -m "slow and not r and not server" \
		tests/contracts/test_respelling.py tests/contracts/test_untrusted_text.py tests/data tests/claims tests/report

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/mkdocs build --strict

# Runs the notebooks again and stores their outputs.
vignettes: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" jupyter execute --inplace --NbClientApp.timeout=120 vignettes/*.ipynb

# The bridge under the other series of rpy2, in the newest release that starts R 4.2. It is put before the installed
# one on the path, and needs an __init__.py to win there.
test-rpy2-3.6: with-r
	[ -d $(VENV)/rpy2-3.6 ] || $(BIN)/pip install --quiet --target $(VENV)/rpy2-3.6 rpy2==3.6.5 rpy2-rinterface==3.6.5
	touch $(VENV)/rpy2-3.6/rpy2/__init__.py
	PYTHONPATH=$(abspath $(VENV))/rpy2-3.6 $(BIN)/pytest --numprocesses 2 tests/r_bridge/test_r_bridge.py

with-r: $(VENV)/.dev
	$(BIN)/pip install --quiet --editable ".[r]"

$(VENV)/.core: pyproject.toml
	$(PYTHON) -c 'import sys; sys.exit("pyidid needs Python 3.11 or later; set PYTHON=" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.dev: $(VENV)/.core vignettes/requirements.txt
	$(BIN)/pip install --quiet --editable ".[dev,test,files,database,dask]" --requirement vignettes/requirements.txt
	touch $@

$(VENV)/.servers: $(VENV)/.dev
	$(BIN)/pip install --quiet --no-compile --editable ".[test-servers]"
	touch $@

$(VENV)-lowest/.ready: pyproject.toml .ci/lowest.py
	$(PYTHON) -m venv $(@D)
	$(PYTHON) .ci/lowest.py > $(@D)/constraints.txt
	$(@D)/bin/pip install --quiet --no-compile --constraint $(@D)/constraints.txt --editable ".[files,database,dask,test]"
	touch $@
