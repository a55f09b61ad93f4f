PYTHON_TOOLS := $(VENV)/client/python/requirements.txt
MATURIN := cd client/python && PATH="$(BIN):$$PATH" VIRTUAL_ENV="$(abspath $(VENV))" maturin
WITH_DEBUG_SERVER := PATH="$(abspath target/debug):$$PATH"

.PHONY: wheel python-develop python-release debug-server test-python test-install bench-python bench-troubles

# A wheel in target/wheels, which holds its own copy of GMP.
wheel: toolchain $(PYTHON_TOOLS)
	$(MATURIN) build --release --locked --auditwheel repair

python-develop: toolchain $(PYTHON_TOOLS)
	$(MATURIN) develop --locked

python-release: toolchain $(PYTHON_TOOLS)
	$(MATURIN) develop --release --locked

# After `cargo test` this compiles nothing, whereas `cargo build` would resolve other features.
debug-server: toolchain
	cargo test --locked --no-run --quiet

lint:: $(VENV)/requirements.txt $(PYTHON_TOOLS)
	cd client/python && $(BIN)/mypy python

test:: test-python

test-python: python-develop debug-server $(VENV)/requirements.txt
	cd client/python && $(BIN)/stubtest --concise paillierd._native
	$(WITH_DEBUG_SERVER) $(BIN)/pytest -q client/python

# Two release builds make this too slow for CI. It installs what is committed.
test-install: wheel debug-server
	$(WITH_DEBUG_SERVER) client/python/tests/install.sh target/wheels/paillierd-*.whl
	$(WITH_DEBUG_SERVER) client/python/tests/install.sh "git+file://$(CURDIR)#subdirectory=client/python"

bench-python: build python-release
	$(BIN)/python benches/python.py
	$(BIN)/python benches/vectors.py

bench-overload: bench-troubles

bench-troubles: build python-release
	$(BIN)/python benches/troubles.py sick slow sharing
