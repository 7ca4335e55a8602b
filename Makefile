PYTHON ?= python3
BIN := .venv/bin
# ACTG175=path/to/actg175.csv adds that trial to the paper's application.
# RHC=path/to/rhc.csv adds that study to the benchmark, and its covariates to the random studies.
# ARGS goes to every script: ARGS="--jobs 4".
APPLICATION := $(BIN)/python -m paper_repro.application $(if $(ACTG175),--actg175 "$(ACTG175)") $(ARGS)
RHC_COVARIATES := --covariates "$(RHC)" --drop X,ptid,sadmdte,dschdte,dthdte,lstctdte,death,t3d30,dth30,swang1
QUICK := --store runs/quick --out runs/paper-quick

.PHONY: demo test lint experiments benchmark paper paper-quick

demo: .venv/installed
	$(BIN)/iitr demo --out demo-output

test: .venv/installed-dev
	$(BIN)/pytest -n auto --maxprocesses 4

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

experiments: .venv/installed-dev
	for name in extensions coverage small_trials mechanisms accuracy several_arms; do \
		$(BIN)/python -m experiments.$$name $(ARGS) || exit 1; done
	$(BIN)/python -m experiments.forms $(if $(RHC),$(RHC_COVARIATES)) $(ARGS)
	$(BIN)/python -m experiments.publish

benchmark: .venv/installed-dev
	$(BIN)/python -m experiments.benchmark $(if $(RHC),--rhc "$(RHC)")
	$(BIN)/python -m experiments.benchmark.reader
	$(BIN)/python -m experiments.publish

paper: .venv/installed-dev
	for name in figure1 figure4 configurations; do $(BIN)/python -m paper_repro.$$name $(ARGS) || exit 1; done
	$(APPLICATION)
	$(BIN)/python -m paper_repro.claims

paper-quick: .venv/installed-dev
	for name in figure1 figure4 configurations; do \
		$(BIN)/python -m paper_repro.$$name --replications 4 $(QUICK) $(ARGS) || exit 1; done
	$(APPLICATION) --quick $(QUICK)
	$(BIN)/python -m paper_repro.claims --results runs/paper-quick

$(BIN)/python:
	$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('Python 3.11 or later is needed: make PYTHON=...')"
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[examples]"
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@ .venv/installed
