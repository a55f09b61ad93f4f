# Each part adds its own `lint::` and `test::` rules in a .mk file beside it.

VENV := target/venv
BIN := $(abspath $(VENV))/bin

# All parts share that environment, and none wants the pytest plugins of another's packages.
export PYTEST_DISABLE_PLUGIN_AUTOLOAD := 1

.PHONY: build lint test toolchain
.NOTPARALLEL:

build: toolchain
	cargo build --release --locked -p paillierd -p paillierctl

lint:: toolchain $(VENV)/requirements.txt
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	$(BIN)/buf lint proto
	$(BIN)/ruff check
	$(BIN)/ruff format --check

test:: toolchain postgresql
	@scripts/need openssl 'command -v openssl' openssh-client 'command -v ssh-keygen'
	cargo test --locked

toolchain:
	@scripts/need gcc 'command -v cc' libgmp-dev 'echo "#include <gmp.h>" | cc -E -'

$(BIN)/pip:
	@scripts/need python3-venv 'python3 -c "import ensurepip"'
	python3 -m venv $(VENV)

# Depend on $(VENV)/some/requirements.txt to have some/requirements.txt installed.
$(VENV)/%.txt: %.txt | $(BIN)/pip
	@echo "Installing the Python packages of $< into $(VENV)"
	$(BIN)/pip install --quiet --requirement $<
	@mkdir -p $(@D) && cp $< $@

include $(wildcard */*.mk server/*/*.mk client/*/*.mk)
