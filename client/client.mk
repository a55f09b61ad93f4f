.PHONY: demo

demo: toolchain
	cargo build --release --locked -p paillierd -p paillierctl -p paillierd-client --bins --example round
	@client/demo.sh $(or $(CARGO_TARGET_DIR),target)/release

# `cargo test` has built all three programs.
test::
	client/demo.sh $(or $(CARGO_TARGET_DIR),target)/debug 1000 0.1
