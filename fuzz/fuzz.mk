FUZZ_SECONDS := 600
FUZZ_LIMITS = -max_total_time=$(FUZZ_SECONDS) -rss_limit_mb=512 -max_len=16384

.PHONY: fuzz

fuzz: toolchain
	@scripts/need g++ 'command -v c++'
	cargo fuzz --version || cargo install --locked cargo-fuzz
	mkdir -p fuzz/corpus/import fuzz/corpus/input fuzz/corpus/model fuzz/corpus/rows fuzz/corpus/sums fuzz/corpus/vector
	cargo fuzz run -s none import fuzz/corpus/import server/keys/tests/samples tests/vectors -- $(FUZZ_LIMITS)
	cargo fuzz run -s none input fuzz/corpus/input fuzz/seeds/input -- $(FUZZ_LIMITS)
	cargo fuzz run -s none model fuzz/corpus/model fuzz/seeds/model -- $(FUZZ_LIMITS)
	cargo fuzz run -s none rows fuzz/corpus/rows fuzz/seeds/rows -- $(FUZZ_LIMITS)
	cargo fuzz run -s none sums fuzz/corpus/sums fuzz/seeds/sums -- $(FUZZ_LIMITS)
	cargo fuzz run -s none vector fuzz/corpus/vector fuzz/seeds/vector -- $(FUZZ_LIMITS)
