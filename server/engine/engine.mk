CONSTANT_TIME := target/release/examples/constant_time
UNDER_VALGRIND := -p paillierd-engine -p paillierd-lanes -p paillierd-sums --features valgrind --examples
MEMCHECK := valgrind --quiet --error-exitcode=9

.PHONY: test-constant-time

lint::
	cargo clippy --locked $(UNDER_VALGRIND) -- -D warnings

test:: test-constant-time

# The optimiser may add a branch, so this runs the code that is released. Examples are built with the
# tests' features, so it also shows that asking for the fault hooks does not put them in a release.
test-constant-time: toolchain
	@scripts/need valgrind 'command -v valgrind'
	cargo build --release --locked $(UNDER_VALGRIND)
	$(MEMCHECK) $(CONSTANT_TIME)
	$(MEMCHECK) $(CONSTANT_TIME)_encryption
	$(MEMCHECK) $(CONSTANT_TIME)_proof
	$(MEMCHECK) $(CONSTANT_TIME) leak >/dev/null 2>&1; test $$? = 9
	$(MEMCHECK) $(CONSTANT_TIME) leak-share >/dev/null 2>&1; test $$? = 9
	! grep -q PAILLIERD_TEST_FAULT_FILE $(CONSTANT_TIME)
