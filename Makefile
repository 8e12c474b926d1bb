# `make help` lists the targets. build, run, test and dist need only Go.

LISTEN ?= 127.0.0.1:8080
ADMIN_LISTEN ?= 127.0.0.1:9180
STUB_LISTEN ?= 127.0.0.1:8000
# The pattern "work" is every package of every module in go.work.
PACKAGES ?= work
CHAOS_SEED ?= 1
CHAOS_DURATION ?= 2m
FUZZTIME ?= 30s
PGO ?= off
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

# RACE=-race turns on the race detector, as CI does. It needs a C toolchain, and several times as long.
RACE ?=
# Without it most tests wait on timers and other processes, so more run at once than there are cores.
CORES = $(shell getconf _NPROCESSORS_ONLN)
OVERLAP ?= $(if $(RACE),,-p $$(($(CORES) + 2)) -parallel $$(($(CORES) + 4)))

GOLANGCI_LINT_VERSION := v2.12.2
GOLANGCI_LINT ?= bin/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
NFPM_VERSION := v2.48.0
NFPM ?= bin/nfpm-$(NFPM_VERSION)/nfpm
NODE_MODULES := test/conformance/node_modules/.package-lock.json
NEXT_MODULES := test/apps/testdata/nextjs/node_modules/.package-lock.json
APOLLO_MODULES := test/apps/testdata/apollo/node_modules/.package-lock.json
EXPRESS_MODULES := test/apps/testdata/express/node_modules/.package-lock.json
# Without micromamba, set WAGTAIL_PYTHON to a Python that has Wagtail.
WAGTAIL := $(if $(WAGTAIL_PYTHON),,$(if $(shell command -v micromamba),bin/wagtail/bin/python))

.PHONY: build run test dist lint typecheck conformance apps upgrade bench lab profile chaos fuzz clean help

build: ## Build bin/herdgate
	go build -pgo=$(PGO) -o bin/ .

run: build ## Start the origin stub with the proxy in front; Ctrl-C stops both
	go build -o bin/ ./origin-stub ./tools/demo
	@exec bin/demo -listen $(LISTEN) -admin-listen $(ADMIN_LISTEN) -stub-listen $(STUB_LISTEN)

test: ## Run the tests of PACKAGES, and say which were skipped and why
	go run ./tools/runtests $(RACE) $(OVERLAP) -vet=off -count=1 $(PACKAGES)

dist: $(filter bin/%,$(NFPM)) ## Write archives, .deb and .rpm for PLATFORMS to dist/; VERSION replaces the tag
	go run ./tools/dist -platforms '$(PLATFORMS)' -version '$(VERSION)' -pgo '$(PGO)' -nfpm '$(NFPM)'

lint: $(GOLANGCI_LINT) typecheck ## Lint the Go code and type-check the JavaScript (needs Node.js)
	$(GOLANGCI_LINT) run $(patsubst work,$(shell go list -m -f '{{.Dir}}/...'),$(PACKAGES))

typecheck: $(NODE_MODULES) $(APOLLO_MODULES) $(EXPRESS_MODULES)
	npm --prefix test/conformance run --silent typecheck

conformance: $(NODE_MODULES) ## Run http-cache-tests against the proxy (needs Node.js)
	go run ./test/conformance $(ARGS)

apps: $(NEXT_MODULES) $(APOLLO_MODULES) $(EXPRESS_MODULES) $(WAGTAIL) ## Test the presets against real applications (see docs/applications.md); flags go in ARGS
	go test ./test/apps -tags apps -v -count=1 -timeout 45m $(ARGS)

upgrade: ## Run each release, built from git, in one fleet with this checkout
	go test ./test/compat ./test/traffic -tags upgrade -run TestUpgrade -v -count=1

bench: ## Measure the cost of a hit beside other caches; flags go in ARGS
	go run ./loadtest/bench $(ARGS)

lab: ## Run every stampede experiment; flags go in ARGS
	go run ./loadtest/lab -experiment all $(ARGS)

profile: ## Renew the CPU profile; `make build PGO=cpu.pprof` then optimises for it
	go test ./internal/server -run '^$$' -bench Paths -benchtime 3s -cpu 1 -cpuprofile cpu.pprof -o bin/paths.test

chaos: ## Check a random history of faults, from CHAOS_SEED, for CHAOS_DURATION
	go test ./test/fleet -run TestChaos -v -count=1 -timeout 0 -chaos.seed=$(CHAOS_SEED) -chaos.duration=$(CHAOS_DURATION)

# Shrinking one new input would otherwise take a minute, and so most of the run.
fuzz: ## Run each fuzz target of PACKAGES for FUZZTIME
	@set -e; packages=$$(go list $(PACKAGES)); for package in $$packages; do \
		listing=$$(go test -list '^Fuzz' $$package) || { echo "$$listing"; exit 1; }; \
		for target in $$(echo "$$listing" | grep '^Fuzz'); do \
			echo "$$package $$target"; \
			go test -run '^$$' -fuzz "^$$target$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 1s $$package; \
		done; \
	done

clean: ## Remove what was built or installed here
	rm -rf bin dist test/conformance/node_modules $(dir $(NEXT_MODULES) $(APOLLO_MODULES) $(EXPRESS_MODULES))

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "%-12s %s\n", $$1, $$2 }' Makefile

$(NODE_MODULES): test/conformance/package.json test/conformance/package-lock.json
	cd test/conformance && npm ci --ignore-scripts --no-audit --no-fund

test/apps/testdata/%/node_modules/.package-lock.json: test/apps/testdata/%/package.json test/apps/testdata/%/package-lock.json
	npm --prefix $(<D) ci --ignore-scripts --no-audit --no-fund

bin/wagtail/bin/python:
	micromamba create -q -y -p "$(CURDIR)/bin/wagtail" -c conda-forge wagtail=7.3.1

bin/golangci-lint-%/golangci-lint:
	GOBIN="$(CURDIR)/$(@D)" go install -race=false github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$*

bin/nfpm-%/nfpm:
	GOBIN="$(CURDIR)/$(@D)" go install github.com/goreleaser/nfpm/v2/cmd/nfpm@$*
