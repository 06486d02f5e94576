# Each target sets up what it needs in a virtual environment.

PYTHON ?= python3
VENV ?= .venv
# Further requirements, such as PINS='scikit-learn==1.6.*'.
PINS ?=
# Further arguments for asv run, such as ASV='--bench targets'.
ASV ?=

BIN := $(abspath $(VENV))/bin
INSTALL := "$(BIN)/python" -m pip install --quiet --disable-pip-version-check

.PHONY: demo test lint doc bench peers
.SECONDARY:

demo: $(VENV)/.has-plain
	@"$(BIN)/python" examples/demo.py

test: $(VENV)/.has-test $(VENV)/.has-fastrvm $(VENV)/.has-boosters
	OMP_NUM_THREADS=1 "$(BIN)/python" -m pytest --quiet --numprocesses auto

lint: $(VENV)/.has-lint
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

doc: $(VENV)/.has-doc
	"$(BIN)/sphinx-build" -W --keep-going -q -b html doc doc/_build/html
	"$(BIN)/sphinx-build" -W -q -b doctest -D plot_gallery=0 doc doc/_build/doctest
	@echo "The manual is at doc/_build/html/index.html"

bench: $(VENV)/.has-bench $(VENV)/.has-boosters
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

$(VENV)/pyvenv.cfg:
	"$(PYTHON)" -m venv "$(VENV)"

$(VENV)/.has-plain: pyproject.toml | $(VENV)/pyvenv.cfg
	$(INSTALL) --editable . $(PINS:%='%')
	@touch $@

# It declares a newer scikit-learn than it needs, which would rule out the oldest.
$(VENV)/.has-fastrvm: | $(VENV)/pyvenv.cfg
	$(INSTALL) --no-deps fastrvm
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
