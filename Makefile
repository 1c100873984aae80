# Every target installs what it needs (scripts/setup.sh). Bring Rust, Python 3.11+, npm and make.

# Set these on the command line. Names so common are not taken from the environment.
STORE := embedded
PORT  := 10000
STATE := envoy/demo/.state
TESTS := tests/*/all.mjs
# The releases that `test-upgrade` runs beside this code.
RELEASED := 0.1.0 0.2.0
# For `simulate`: how long to go on, and the first seed and how many, if not fresh ones without end.
MINUTES := 1
SEED    :=
SEEDS   :=
# For `mutants`: a commit, to try only the lines that have changed since.
SINCE :=

SETUP  := scripts/setup.sh
VENV   := .tools/venv/bin
CRATES := Cargo.toml $(wildcard fuzz/Cargo.toml tests/bench/ceiling/Cargo.toml)
SHELL_SCRIPTS = .ci/run $(wildcard scripts/*.sh envoy/*/*.sh fuzz/*.sh tests/*/*.sh)

export PATH := $(CURDIR)/.tools/bin:$(PATH)

# The steps share tools and cargo's lock, and each already uses every core.
.NOTPARALLEL:
.PHONY: help run build module opctl dist quick test test-rust test-wasm test-e2e test-slow test-upgrade \
	lint lint-rust lint-dependencies lint-docs lint-python lint-js lint-shell \
	audit coverage simulate mutants bench fuzz clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z0-9-]+:.*## / {printf "  %-12s %s\n", $$1, $$2}' Makefile

run: module ## Start Envoy and the demo; takes STORE=etcd, PORT=N and STATE=DIR
	@$(SETUP) envoy python $(filter etcd,$(STORE))
	@exec $(VENV)/python envoy/demo --envoy .tools/bin/envoy \
		--store '$(STORE)' --port '$(PORT)' --state '$(STATE)'

build: module opctl ## Write dist/envoy_oidc_provider.wasm and dist/opctl

module:
	scripts/build-module.sh

opctl:
	cargo build --locked --release --bin opctl --target-dir target
	mkdir -p dist && install target/release/opctl dist/opctl

dist: build ## Write the release archive and the OCI image
	scripts/dist.sh

quick: lint-crate/Cargo.toml test-rust ## Check the format, run clippy and the native tests

test: lint test-rust test-wasm test-e2e ## Run the linters and the tests that CI runs

test-rust: ## Run the Rust tests natively
	@$(SETUP) etcd
	cargo test --locked

test-wasm: ## Run the unit tests as 32-bit Wasm
	@$(SETUP) node wasm-bindgen
	CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_RUNNER=wasm-bindgen-test-runner \
		scripts/cargo-wasm.sh wasm32-unknown-unknown test --locked --lib

test-e2e: dist ## Test the built module in Envoy; takes TESTS='tests/demo/*.test.mjs'
	@$(SETUP) envoy envoy-1.36 node python-linters python-mcp etcd chromium curl oathtool shellcheck skopeo zbarimg
	.tools/bin/node --test --test-concurrency=2 --test-reporter=spec '$(TESTS)'

test-slow: module ## Test a plain cargo build, and the recipes with real products; needs micromamba, Maven and Go
	@$(SETUP) kubernetes oauth2-proxy keycloak spring go-oauth2 envoy node etcd oathtool
	.tools/bin/node --test --test-concurrency=1 --test-reporter=spec 'tests/slow/*.test.mjs'

test-upgrade: module ## Run each released module beside this one, on one etcd; takes RELEASED=0.2.0
	@$(SETUP) envoy node etcd oathtool
	scripts/build-released.sh $(RELEASED)
	.tools/bin/node --test --test-concurrency=1 --test-reporter=spec $(RELEASED:%=tests/upgrade/%.test.mjs)

lint: lint-rust lint-dependencies lint-docs lint-python lint-js lint-shell ## Run the linters

# The library offers its fuzz entry points only under `--cfg fuzzing`.
lint-rust: $(CRATES:%=lint-crate/%)
lint-crate/fuzz/Cargo.toml: export RUSTFLAGS += --cfg fuzzing
lint-crate/%.toml:
	cargo fmt --manifest-path $*.toml --check
	cargo clippy --manifest-path $*.toml --locked --all-targets -- -D warnings

lint-dependencies:
	@$(SETUP) python-linters
	$(VENV)/cargo-deny --locked check --deny warnings licenses sources bans

lint-docs:
	RUSTDOCFLAGS='-D warnings' cargo doc --locked --no-deps --lib --document-private-items
	RUSTDOCFLAGS='-D warnings' cargo doc --locked --no-deps --bin opctl

lint-python:
	@$(SETUP) python-linters
	$(VENV)/ruff check
	$(VENV)/ruff format --check
	$(VENV)/mypy

lint-js:
	@$(SETUP) node
	cd tests && node_modules/.bin/eslint --max-warnings 0
	cd tests && for script in ../src/login/pages/templates/*.js; do \
		node_modules/.bin/eslint --max-warnings 0 --stdin --stdin-filename page-script.js <$$script || exit; done

lint-shell:
	@$(SETUP) shellcheck
	shellcheck --external-sources $(SHELL_SCRIPTS)

audit: ## Check the dependencies against the RustSec advisories; needs a network
	@$(SETUP) python-linters
	$(VENV)/cargo-deny --locked check --deny warnings advisories

coverage: ## Report which lines the native tests run
	@$(SETUP) etcd
	scripts/coverage.sh

simulate: ## Try random runs against the model; takes MINUTES=60, or SEED=N SEEDS=1 to replay one
	SIMULATE_MINUTES='$(MINUTES)' SIMULATE_SEED='$(SEED)' SIMULATE_SEEDS='$(SEEDS)' \
		cargo test --locked --lib --profile simulate fresh_seeds -- --ignored --nocapture

mutants: ## Check that the native tests notice changes to the code that decides access; takes SINCE=COMMIT
	@$(SETUP) cargo-mutants etcd
	$(if $(SINCE),git diff '$(SINCE)' -- src | ).tools/bin/cargo-mutants mutants $(if $(SINCE),--in-diff /dev/stdin)

bench: module ## Measure the module beside another provider and a minimal filter
	@$(SETUP) envoy node etcd wrk
	.tools/bin/node tests/bench/run.mjs

fuzz: ## Fuzz the parsers
	fuzz/run.sh

clean: ## Delete what was built, and the demo's keys and data; keep .tools/
	rm -rf dist envoy/demo/.state $(CRATES:Cargo.toml=target)
