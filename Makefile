# Each target sets up what it needs in a virtual environment.

PYTHON ?= python3
VENV ?= .venv
# Further requirements, such as PINS='scikit-learn==1.6.*'.
PINS ?=
# Paths or further arguments for pytest, such as TESTS=tests/readers.
TESTS ?=
# Further arguments for asv run, such as ASV='--bench targets'.
ASV ?=
# With FAST=no, a new environment gets no numba, so that trees run on NumPy alone.
FAST ?= yes

BIN := $(abspath $(VENV))/bin
INSTALL := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check
PYTEST := "$(BIN)/python" -m pytest --quiet
WITH_NUMBA := $(if $(filter yes,$(FAST)),$(VENV)/.has-fast)
FOR_TESTS := $(VENV)/.has-test $(VENV)/.has-extensions $(VENV)/.has-boosters $(WITH_NUMBA)

.PHONY: demo test test-full references lint doc bench peers
.SECONDARY:

# Tests share the cores between processes, and the figures are those of one thread.
test test-full references bench peers: export OMP_NUM_THREADS = 1

demo: $(VENV)/.has-plain
	@"$(BIN)/python" examples/demo.py

test: $(FOR_TESTS)
	$(PYTEST) --numprocesses auto --dist worksteal $(TESTS)

# Every model with every kind of input, and the stored references computed afresh.
test-full: $(FOR_TESTS)
	$(PYTEST) --numprocesses auto --dist worksteal --full $(TESTS)

# In one process, which writes the files when all has passed.
references: $(FOR_TESTS)
	rm -f tests/references/stored/*.json
	$(PYTEST) --store-references tests/forms

lint: $(VENV)/.has-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

doc: $(VENV)/.has-doc
	"$(BIN)/sphinx-build" -W --keep-going -q -b html doc doc/_build/html
	"$(BIN)/sphinx-build" -W -q -b doctest -D plot_gallery=0 doc doc/_build/doctest
	@echo "The manual is at doc/_build/html/index.html"

bench: $(VENV)/.has-bench $(VENV)/.has-boosters $(WITH_NUMBA)
	cd benchmarks && "$(BIN)/asv" machine --yes >/dev/null
	cd benchmarks && "$(BIN)/asv" run --python "$(BIN)/python" --show-stderr \
		--set-commit-hash "$$(git rev-parse HEAD)" $(ASV)
	cd benchmarks && "$(BIN)/python" plot.py

# GPflow needs old versions of TensorFlow and NumPy, which need Python 3.10 to 3.12.
peers: $(VENV)/.has-plain $(VENV)-peers/.ready $(VENV)-gpflow/.ready
	cd benchmarks && "$(BIN)/python" -m peers.compare \
		--peers "$(abspath $(VENV))-peers/bin/python" \
		--gpflow "$(abspath $(VENV))-gpflow/bin/python"
	cd benchmarks && "$(BIN)/python" -m peers.totals "$(abspath $(VENV))-peers/bin/python"
	cd benchmarks && "$(BIN)/python" -m peers.coverage "$(abspath $(VENV))-peers/bin/python"

$(VENV)/pyvenv.cfg:
	"$(PYTHON)" -m venv "$(VENV)"

$(VENV)/.has-plain: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable . $(PINS:%='%')
	@touch $@

# Their bounds on scikit-learn would rule out the oldest (fastrvm), or hold back the
# newest (sklearn-compat, which imbalanced-learn imports).
$(VENV)/.has-extensions: | $(VENV)/pyvenv.cfg
	$(INSTALL) --no-deps fastrvm imbalanced-learn sklearn-compat
	@touch $@

# Not every platform has a wheel of each. What needs a missing one is skipped.
$(VENV)/.has-boosters: | $(VENV)/pyvenv.cfg
	$(INSTALL) --only-binary :all: xgboost-cpu || $(INSTALL) --only-binary :all: xgboost || true
	$(INSTALL) --only-binary :all: lightgbm || true
	$(INSTALL) --only-binary :all: catboost || true
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable '.[$*]' $(PINS:%='%')
	@touch $@

$(VENV)-%/.ready: benchmarks/peers/requirements-%.txt
	"$(PYTHON)" -m venv "$(@D)"
	"$(@D)/bin/python" -m pip install --quiet --prefer-binary --requirement $<
	@touch $@
