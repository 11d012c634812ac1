# Every target sets up what it needs. The program ends up at .venv/bin/edgevor.
BIN := .venv/bin
PYTHON ?= python3

.PHONY: demo test lint install demo-flight figures accuracy bench bench-alarms bench-fleet \
	bench-flight bench-history bench-store bench-timing soak image image-test clean

demo: .venv/demo.stamp
	$(BIN)/edgevor demo

test: lint
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/test.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/demo.stamp

demo-flight: .venv/demo.stamp
	$(BIN)/python -m tests.benchmarks.demo_flight

figures accuracy soak: .venv/test.stamp
	$(BIN)/python -m tests.benchmarks.$@ $(ARGS)

bench: .venv/test.stamp
	$(BIN)/python -m tests.benchmarks.speed $(ARGS)

bench-alarms bench-fleet bench-flight bench-history bench-store bench-timing: .venv/test.stamp
	$(BIN)/python -m tests.benchmarks.$(@:bench-%=%) $(ARGS)

image: .venv/demo.stamp
	image/build.sh

image-test: .venv/test.stamp
	image/test.sh

clean:
	rm -rf .venv build dist

$(BIN)/pip:
	@PYTHON=$(PYTHON) tests/debian-packages.sh demo
	$(PYTHON) -m venv .venv

.venv/demo.stamp: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[demo]'
	@$(BIN)/python -m compileall -q edgevor
	@touch $@

.venv/test.stamp: pyproject.toml tests/debian-packages.sh | $(BIN)/pip
	@PYTHON=$(PYTHON) tests/debian-packages.sh test
	$(BIN)/pip install --quiet --editable '.[test]'
	@$(BIN)/python -m compileall -q edgevor
	@touch $@ .venv/demo.stamp
