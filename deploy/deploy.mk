.PHONY: lint-deploy test-deploy test-cluster image-check bench-replicas

PROMETHEUS := target/prometheus/usr/bin
DEPLOYED := $(abspath $(or $(BINARIES),target/debug))
AGE_AND_OPENSSL := age 'command -v age' openssl 'command -v openssl'

lint:: lint-deploy
test:: test-deploy

lint-deploy: $(VENV)/deploy/requirements.txt $(PROMETHEUS)/promtool
	$(BIN)/hadolint Dockerfile
	$(BIN)/shellcheck deploy/image/* deploy/cluster/fetch deploy/cluster/node
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec deploy/compose*.yaml
	$(PROMETHEUS)/promtool check config --syntax-only deploy/compose/prometheus.yaml
	$(PROMETHEUS)/promtool check rules --lint-fatal deploy/helm/monitoring/rules.yaml

# BINARIES names a folder with paillierd and paillierctl. Without it, they are built as `cargo test`
# builds them, which costs nothing after that has run.
test-deploy: $(VENV)/deploy/requirements.txt $(PROMETHEUS)/promtool toolchain postgresql
	@scripts/need $(AGE_AND_OPENSSL)
	$(if $(BINARIES),,cargo test --locked --no-run --quiet)
	$(PROMETHEUS)/promtool test rules deploy/tests/alerts.yaml
	PATH="$(DEPLOYED):$(abspath $(PROMETHEUS)):$$PATH" \
	    $(BIN)/pytest -q deploy/tests

# It needs root and micromamba, and starts a cluster of its own.
test-cluster: $(VENV)/deploy/requirements.txt target/cluster/usr/bin/containerd toolchain postgresql
	@scripts/need $(AGE_AND_OPENSSL) iproute2 'command -v ip'
	$(if $(BINARIES),,cargo test --locked --no-run --quiet)
	PATH="$(DEPLOYED):$$PATH" PYTHONPATH=deploy/tests deploy/cluster/node target/cluster \
	    $(DEPLOYED) $(BIN)/pytest --verbose --exitfirst deploy/cluster

target/cluster/usr/bin/containerd:
	deploy/cluster/fetch target/cluster

# ENGINE is docker or buildah. Without it, Docker is used if its engine answers.
image-check:
	deploy/image/check $(ENGINE)

bench-replicas: build
	python3 benches/replicas.py

# Unpacked and not installed, since the package would start a service.
$(PROMETHEUS)/promtool:
	@echo "Unpacking Debian's prometheus package into target/prometheus"
	@mkdir -p target/prometheus/lists/partial
	cd target/prometheus && apt="apt-get -qq -o Dir::State::Lists=$$PWD/lists -o APT::Sandbox::User=$$(id -un)" \
	    && $$apt update && $$apt download prometheus \
	    && dpkg-deb --extract prometheus_*.deb . && rm -r lists prometheus_*.deb
