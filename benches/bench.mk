IPCL := target/ipcl

.PHONY: bench bench-speed bench-round bench-split bench-streaming bench-timing

lint:: $(VENV)/requirements.txt $(VENV)/benches/requirements.txt $(VENV)/client/python/requirements.txt
	MYPYPATH=client/python/python $(BIN)/mypy --strict --ignore-missing-imports benches

bench: bench-speed bench-round bench-split bench-streaming

bench-speed: build python-release $(VENV)/benches/requirements.txt $(IPCL)
	cargo build --release --locked -p paillierd-benches
	PYTHONPATH=$(IPCL) $(BIN)/python benches/speed.py $(SPEED_FLAGS)

bench-round: build python-release $(VENV)/benches/requirements-round.txt
	$(BIN)/python benches/round.py

bench-split: build python-release $(VENV)/benches/requirements-round.txt
	$(BIN)/python benches/split.py

bench-streaming: build
	python3 benches/streaming.py

bench-timing: toolchain
	cargo run --release --locked -p paillierd-benches --bin timing

# IPCL has no wheel for a current Python, and only the C library inside is needed.
$(IPCL): | $(BIN)/pip
	$(BIN)/pip install --quiet --target $@ --no-deps --python-version 3.8 ipcl-python==2.0.0
