.PHONY: test-memory test-stock-clients bench-overload

test:: test-memory test-stock-clients

# The server lets only root read its memory, so `cargo test` leaves these out.
test-memory: toolchain
ifeq ($(shell id -u),0)
	cargo test --locked --test it -- --ignored memory:: keygen::
else
	@echo "NOT RUN: the tests of the server's and the dealer's memory need root"
endif

# The binary is built as `cargo test` builds it, which costs nothing after that has run.
test-stock-clients: toolchain $(VENV)/requirements.txt $(VENV)/server/daemon/requirements.txt
	@scripts/need openssh-client 'command -v ssh-keygen'
	cargo test --locked --no-run --quiet
	PATH="$(abspath target/debug):$(BIN):$$PATH" PYTHONPATH=benches $(BIN)/pytest -q server/daemon/tests

bench-overload: build $(VENV)/server/daemon/requirements.txt
	for name in memory fairness neighbours sharing soak; do $(BIN)/python benches/overload.py $$name || exit; done
