PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

PORT ?= 9092
FAULTS ?= 100
TABLES ?= ../shared/data
PERIODS ?= air_quality=24 beijing_pm25=24 crypto_5min=0 electricity=24 energy_meters=24 etth1=24 \
	metr_la=288 metro_counts=108 office_occupancy=1440 rivers=0 server=288 skab_pump=0 \
	solar_pv=96 water_network=24 wind_turbine=144 world_indices=0
WIDE ?= aqi36_ground=24 metr_la_wide=288

.PHONY: reference site demo test lint compiled jars ablation bench bench-kafka bench-watch accuracy anomalies filters fleets forecasts published totals weights harm broker chaos test-clusters test-fallback test-kafka test-lowest

demo: $(READY)
	$(BIN)/streamfill demo

test: lint compiled
	$(BIN)/pytest --numprocesses 2 --dist loadgroup --no-loadscope-reorder

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Once, for the many processes of the tests.
compiled: $(READY)
	$(BIN)/python -m compileall -q streamfill connectors
	$(BIN)/python deploy/compile.py

jars:
	cd tests/broker && $(PYTHON) -c "import launch; launch.fetch_jars()"

reference: $(READY)
	$(BIN)/python manual/reference.py

site: reference
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[manual]'
	$(BIN)/mkdocs build --strict

bench: $(READY)
	$(BIN)/python benchmarks/live.py
	$(BIN)/python benchmarks/repair.py
	$(BIN)/python benchmarks/files.py
	$(BIN)/python benchmarks/limits.py
	$(BIN)/python benchmarks/startup.py
	$(BIN)/python benchmarks/interrupts.py

bench-kafka: $(READY)
	$(BIN)/python -m benchmarks.kafka_service
	$(BIN)/python -m benchmarks.sizing

bench-watch: $(READY)
	$(BIN)/python -m benchmarks.watch

anomalies: $(READY)
	$(BIN)/python benchmarks/anomalies.py $(TABLES) $(PERIODS)
	$(BIN)/python benchmarks/nab.py $(TABLES)
	$(BIN)/python benchmarks/false_alarms.py $(TABLES) $(PERIODS)

accuracy: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[bench]'
	$(BIN)/python benchmarks/accuracy.py $(TABLES) $(PERIODS)
	$(BIN)/python benchmarks/levels.py $(TABLES) $(PERIODS)

published: $(READY)
	$(BIN)/python benchmarks/published.py $(TABLES)

ablation: $(READY)
	$(BIN)/python benchmarks/ablation.py $(TABLES) $(PERIODS) $(WIDE)
	$(BIN)/python benchmarks/anomaly_parts.py $(TABLES) $(PERIODS)

filters: $(READY)
	$(BIN)/python benchmarks/filters.py $(TABLES) $(PERIODS)

fleets: $(READY)
	$(BIN)/python benchmarks/fleets.py $(TABLES)

# The peers need other versions than constraints.txt has, so they get an environment of their own.
forecasts:
	$(PYTHON) -m venv .venv/forecasters
	.venv/forecasters/bin/pip install --quiet --editable '.[forecasters]'
	.venv/forecasters/bin/python benchmarks/forecasts.py $(TABLES) $(PERIODS)

weights: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[train]'
	$(BIN)/python -m training.train

totals: $(READY)
	$(BIN)/python benchmarks/totals.py $(TABLES)

harm: $(READY)
	$(BIN)/python benchmarks/harm.py $(TABLES) $(PERIODS)

test-clusters: $(READY)
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[clusters]'
	$(BIN)/pytest tests/clusters.py

test-fallback: $(READY)
	$(BIN)/pytest tests/kernels/slow_fallback.py
	NUMBA_CACHE_DIR=$$(mktemp -d) $(BIN)/python -m pytest -p tests.kernels.without_internals \
		tests/models tests/repair tests/series tests/test_saved_state.py -k "not million"

test-lowest:
	$(PYTHON) tests/lowest.py

broker:
	exec $(PYTHON) tests/broker/launch.py $(PORT)

chaos: $(READY)
	CHAOS_FAULTS=$(FAULTS) $(BIN)/pytest -s tests/connectors/kafka/slow_chaos.py

test-kafka: $(READY)
	$(BIN)/pytest tests/connectors/kafka/slow_registry.py tests/connectors/kafka/slow_cluster.py \
		tests/connectors/kafka/slow_copies.py tests/connectors/kafka/slow_tasks.py

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@
