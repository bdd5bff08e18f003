PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt

.PHONY: benchmark demo docs lint test test-libraries test-lowest test-slow

demo: .venv/agents
	$(BIN)/sdncc demo

test: .venv/dev .venv/libcachesim
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: .venv/dev
	$(BIN)/pytest -n 2 --dist worksteal -m "slow and not libraries"

# TorchRL, Tianshou and RLlib.
test-libraries: .venv-libraries/ready
	.venv-libraries/bin/python -m pytest -n 2 -m libraries tests/test_examples.py

# The quick tests on the lowest versions that pyproject.toml declares. The newer ones' plugins must not load.
test-lowest: .venv-lowest/ready
	.venv-lowest/bin/python -m pytest --disable-plugin-autoload -p xdist -n 2 -m "not slow"

docs: .venv/dev
	$(BIN)/mkdocs build --strict

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# For example: make benchmark ARGS="peers single --write"
benchmark: .venv/agents benchmarks/.venv/peers
	$(BIN)/python -m benchmarks $(ARGS)

benchmarks/.venv/peers: benchmarks/requirements.txt
	$(PYTHON) -m venv benchmarks/.venv
	sh .ci/cpu-torch.sh benchmarks/.venv/bin/pip $<
	benchmarks/.venv/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/agents .venv/dev: .venv/%: pyproject.toml constraints.txt | $(BIN)/pip
	sh .ci/cpu-torch.sh $(BIN)/pip constraints.txt
	$(INSTALL) -e ".[$*]"
	touch $@

# Its wheels need a recent glibc or macOS, which no environment marker can ask for. So it is in no extra.
.venv/libcachesim: .venv/dev
	$(INSTALL) --only-binary libcachesim libcachesim 2>/dev/null || echo "pip found no wheel of libcachesim, so its tests will skip."
	touch $@

.venv-libraries/ready: examples/requirements.txt .venv/dev
	$(BIN)/python .ci/layer.py $(@D) $<
	touch $@

.venv-lowest/ready: .ci/lowest.py .venv/dev
	$(BIN)/python $< > .venv/lowest.txt
	$(BIN)/python .ci/layer.py $(@D) .venv/lowest.txt
	touch $@
