FLOWER_TOOLS := $(VENV)/examples/flower/requirements.txt

.PHONY: example test-example test-fate test-secretflow test-flare test-frameworks bench-flower bench-frameworks bench-model

example: python-develop $(FLOWER_TOOLS)
	cargo build --locked -p paillierd
	$(WITH_DEBUG_SERVER) $(BIN)/python examples/flower/run.py

lint:: $(VENV)/requirements.txt $(FLOWER_TOOLS)
	cd client/python && MYPYPATH=python $(BIN)/mypy --exclude test_ ../../examples/flower ../../examples/flare

test:: test-example

test-example: python-develop debug-server $(FLOWER_TOOLS)
	$(WITH_DEBUG_SERVER) $(BIN)/pytest -q examples/flower

VERTICAL_TOOLS := $(VENV)/examples/vertical/requirements.txt

.PHONY: test-vertical bench-rows

lint:: $(VENV)/requirements.txt $(VERTICAL_TOOLS)
	cd client/python && MYPYPATH=python $(BIN)/mypy --exclude test_ ../../examples/vertical

test:: test-vertical

test-vertical: python-develop debug-server $(VERTICAL_TOOLS)
	$(WITH_DEBUG_SERVER) PYTHONPATH=client/python/tests $(BIN)/pytest -q examples/vertical

# FATE, SecretFlow and FLARE each want an environment of their own. PyPI's torch would bring CUDA.
CONDA_fate := python=3.11 'pytorch=2.3.*=cpu*' 'numpy<2'
CONDA_secretflow := python=3.10
CONDA_flare := python=3.11

target/frameworks/%/requirements.txt: examples/%/requirements.txt
	@command -v micromamba >/dev/null || { echo "Please install micromamba" >&2; exit 1; }
	micromamba create --quiet --yes --prefix $(abspath $(@D)) --channel conda-forge $(CONDA_$*) pip
	$(@D)/bin/pip install --quiet --no-compile --requirement $<
	cp $< $@

# The package's one binary serves every Python, so those environments use it in place.
IN_PLACE := PYTHONPATH=$(abspath client/python/python)
FRAMEWORK = $(IN_PLACE) target/frameworks/$(1)/bin/python benches/frameworks.py $(1)

test-frameworks: test-fate test-secretflow test-flare

test-flare: target/frameworks/flare/requirements.txt python-develop debug-server
	BENCH_BINARIES=$(abspath target/debug) $(IN_PLACE):$(abspath benches) \
		target/frameworks/flare/bin/pytest -q examples/flare

test-fate test-secretflow: test-%: target/frameworks/%/requirements.txt python-develop debug-server
	BENCH_BINARIES=$(abspath target/debug) $(call FRAMEWORK,$*) check

bench-frameworks: build python-release $(patsubst %,target/frameworks/%/requirements.txt,fate secretflow)
	$(call FRAMEWORK,fate) regression
	$(call FRAMEWORK,fate) boost
	$(call FRAMEWORK,secretflow) boost

bench-rows: build python-release target/frameworks/secretflow/requirements.txt
	$(IN_PLACE) target/frameworks/secretflow/bin/python benches/rows.py

bench-flower: build python-release
	$(BIN)/python benches/flower.py

bench-model: build python-release
	$(BIN)/python benches/model.py
