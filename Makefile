PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

PORT ?= 9092

.PHONY: demo test bench bench-kafka broker chaos

demo: $(READY)
	$(BIN)/streamfill demo

test: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest

bench: $(READY)
	$(BIN)/python benchmarks/live.py
	$(BIN)/python benchmarks/repair.py
	$(BIN)/python benchmarks/startup.py

bench-kafka: $(READY)
	$(BIN)/python -m benchmarks.kafka_service

broker:
	exec $(PYTHON) tests/broker/launch.py $(PORT)

chaos: $(READY)
	CHAOS_KILLS=25 $(BIN)/pytest tests/kafka/test_chaos.py

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
