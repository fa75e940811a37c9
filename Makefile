PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST := $(abspath $(VENV))-lowest
# Python compiles the few modules that it imports. Compiling them all takes minutes.
PIP := $(BIN)/python -m pip install --quiet --no-compile
NODE_MODULES := node_modules/.package-lock.json
QUICK := app/test_check.py app/test_edits.py app/test_learning.py \
	detector evaluation exports formats labels matching objects optimize regions/classic sources stages \
	test_boxes.py test_config.py test_docs.py test_progress.py test_rle.py test_solving.py
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check lint install programs lowest image topology

demo: $(VENV)/base
	$(BIN)/uod-ray demo --out runs/demo

# Three at a time, even on two cores: the tests on Ray spend much of theirs waiting for processes to start and to die.
test: install
	.ci/offline $(BIN)/python -m pytest -n 3 --dist loadfile --no-loadscope-reorder

# The linters, and the tests that need no Ray, model, browser or server.
check: lint
	$(BIN)/python -m pytest -n 2 --dist loadfile -m 'not heavy' $(addprefix tests/,$(QUICK))

lint: $(VENV)/dev $(NODE_MODULES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	npm run --silent lint

# Everything that the demo and the tests need, so that both then work offline.
install: $(VENV)/dev $(VENV)/downloads $(NODE_MODULES) programs

programs: $(VENV)/base
	@.ci/system-packages $(VENV)/kubernetes

# The demo and the format tests, on the oldest version of each base dependency that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/pip install --quiet --no-compile --requirement $(LOWEST)/lowest.txt --editable '.[test]'
	NUMBA_CACHE_DIR=$(LOWEST)/numba $(LOWEST)/bin/uod-ray demo --out $(LOWEST)/demo
	NUMBA_CACHE_DIR=$(LOWEST)/numba $(LOWEST)/bin/python -m pytest tests/formats tests/sources tests/labels tests/exports

# Build the container image, and run the demo in it. k8s/image lists the variables that it takes.
image:
	k8s/image build
	k8s/image run uod-ray demo

# Run the job in that image with each pod on a host of its own, and disturb it. Needs root.
topology: $(VENV)/base programs
	k8s/image build
	PATH="$(abspath $(VENV))/kubernetes/bin:$$PATH" $(BIN)/python -m k8s.topology

$(VENV)/base: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) --editable .
	@touch $@

# torch comes first and pinned: left to itself, pip takes the newest build, with gigabytes of CUDA.
$(VENV)/dev: $(VENV)/base
	$(PIP) torch==2.13.0
	$(PIP) --editable '.[deep,dev]'
	@touch $@

$(VENV)/downloads: $(VENV)/dev
	$(BIN)/python -m tests.downloads
	@touch $@

$(NODE_MODULES): package-lock.json
	npm ci --silent --ignore-scripts --no-audit --no-fund
