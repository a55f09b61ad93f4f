MESA_BUILDS := 1024x6 2048x3 2048x8d2
WITH_SIM := --locked --features paillierd/fpga-sim

.PHONY: lint-fpga test-fpga bench-fpga verilator

lint:: lint-fpga
test:: test-fpga

lint-fpga: toolchain verilator
	set -e; for build in $(MESA_BUILDS); do \
	    set -- $$(echo $$build | tr xd '  '); \
	    verilator --lint-only -Wall -GWIDTH=$$1 -GSTAGES=$$2 -GDIGITS=$${3:-1} \
	        -F server/fpga/rtl/files.f server/fpga/vivado/mesa_axi.v; \
	done
	verilator --lint-only -Wall -Wno-UNUSEDPARAM --timing --top-module multiplier_bench \
	    -F server/fpga/rtl/files.f server/fpga/sim/multiplier_bench.sv
	cargo clippy $(WITH_SIM) --workspace --all-targets -- -D warnings

# The last line puts the ordinary target/debug/paillierd back.
test-fpga: toolchain verilator
	set -e; for build in $(MESA_BUILDS); do \
	    MESA_BUILD=$$build cargo test $(WITH_SIM) --test it -- rtl:: short_passes:: fpga_sim::; \
	done
	MESA_BUILD=$(lastword $(MESA_BUILDS)) cargo test $(WITH_SIM) --test it -- multiplier::
	cargo test --locked --no-run --quiet

bench-fpga: toolchain verilator
	@scripts/need yosys 'command -v yosys'
	python3 benches/fpga.py --measure all

verilator:
	@scripts/need verilator 'command -v verilator' g++ 'command -v g++'
