PYTHON ?= python3
BIN := .venv/bin
# torch is named first so that pip takes the pinned version before another package asks for any.
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt torch==2.13.0

.PHONY: benchmark demo test test-gymnasium test-slow lint

demo: .venv/agents
	$(BIN)/sdncc demo

test: .venv/dev
	$(BIN)/pytest -n 2 -m "not slow"

test-slow: .venv/dev
	$(BIN)/pytest -n 2 -m slow

# The oldest supported Gymnasium, which RLlib pins. It lies beside .venv, and comes first on the path.
OLD_GYMNASIUM := 1.2.2
test-gymnasium: export PYTHONPATH := $(CURDIR)/.venv-gymnasium-$(OLD_GYMNASIUM)
test-gymnasium: | .venv/dev .venv-gymnasium-$(OLD_GYMNASIUM)
	$(BIN)/python -c "import gymnasium; assert gymnasium.__version__ == '$(OLD_GYMNASIUM)'"
	$(BIN)/pytest -n 2 tests/env/envs tests/env/dynamic tests/env/test_rendering.py

.venv-gymnasium-%: | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --target $@ gymnasium==$*

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# For example: make benchmark ARGS="peers single --write"
benchmark: .venv/agents benchmarks/.venv/peers
	$(BIN)/python -m benchmarks $(ARGS)

benchmarks/.venv/peers: benchmarks/requirements.txt
	$(PYTHON) -m venv benchmarks/.venv
	benchmarks/.venv/bin/pip install --quiet --disable-pip-version-check torch==2.13.0 -r $<
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/agents .venv/dev: .venv/%: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) -e ".[$*]"
	touch $@
