FLOWER_TOOLS := $(VENV)/examples/flower/requirements.txt

.PHONY: example test-example

example: python-develop $(FLOWER_TOOLS)
	cargo build --locked -p paillierd
	$(WITH_DEBUG_SERVER) $(BIN)/python examples/flower/run.py

lint:: $(VENV)/requirements.txt $(FLOWER_TOOLS)
	cd client/python && MYPYPATH=python $(BIN)/mypy --exclude test_ ../../examples/flower

test:: test-example

test-example: python-develop debug-server $(FLOWER_TOOLS)
	$(WITH_DEBUG_SERVER) $(BIN)/pytest -q examples/flower
