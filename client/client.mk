.PHONY: demo

demo: toolchain
	cargo build --release --locked -p paillierd -p paillierctl -p paillierd-client --bins --examples
	@client/demo.sh $(or $(CARGO_TARGET_DIR),target)/release

# `cargo test` has built all of the programs.
test::
	client/demo.sh $(or $(CARGO_TARGET_DIR),target)/debug 1000 0.1
