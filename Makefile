PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: run test accuracy lowest lint docs wheel reproduce benchmark

run: $(READY)
	$(BIN)/python train.py solver=dbdp_jump A=1.58

test: $(READY)
	$(BIN)/pytest -q -n 2 --dist worksteal

accuracy: $(READY)
	$(BIN)/pytest -q -n 2 -m slow

lowest:
	PYTHON=$(PYTHON) .ci/lowest -q -n 2

reproduce: $(READY)
	$(BIN)/python -m benchmarks.reproduce

benchmark: $(READY)
	$(BIN)/python -m benchmarks

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(READY)
	$(BIN)/mkdocs build --strict

wheel: $(READY)
	.ci/wheel

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
