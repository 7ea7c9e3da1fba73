PYTHON ?= python3
BIN := .venv/bin

.PHONY: adi test lint

# cuda13 needs driver 580 and a card from Turing on. With no NVIDIA card this is empty.
CUDA := $(shell nvidia-smi --query-gpu=driver_version,compute_cap --format=csv,noheader 2>/dev/null \
	| awk -F, 'NR == 1 && $$1 + 0 > 0 { print ($$1 + 0 >= 580 && $$2 + 0 >= 7.5) ? "cuda13" : "cuda12" }')

adi: .venv/.installed $(CUDA:%=.venv/.%)
	$(BIN)/python -m experiments.adi

test: .venv/.installed
	$(BIN)/python -m pytest -n 2 --dist loadfile

lint: .venv/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

.venv/.cuda%: .venv/.installed
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[cuda$*]'
	touch $@

.venv/.installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
