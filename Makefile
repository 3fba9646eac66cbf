BIN := .venv/bin
READY := .venv/.ready

.PHONY: demo test lint notebooks docs pictures calibration coverage regional-coverage halves-study sbc league dutch-study storm-study storm-coverage own-study rare-study area-study pair-study damage-study trend-study loss-study loss-tools benchmark

demo: $(READY)
	$(BIN)/bayeslaplace demo --out output/demo --overwrite

# ARGS takes --quick, or the names of some notebooks.
notebooks: $(READY)
	$(BIN)/python scripts/run_notebooks.py $(ARGS)

test: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile --no-loadscope-reorder

# The long studies and benchmarks. Each takes ARGS; ARGS=--help lists them.
calibration coverage sbc: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m studies.$@ $(ARGS)

regional-coverage: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m studies.regional_coverage $(ARGS)

halves-study: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m studies.halves $(ARGS)

league: $(READY)
	@mkdir -p output
	OMP_NUM_THREADS=1 $(BIN)/python ../shared/league.py $(ARGS) --out output/league.json

dutch-study: $(READY)
	$(BIN)/python -m studies.dutch_gusts $(ARGS)

storm-study: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m studies.real_storms $(ARGS)

storm-coverage: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m studies.storm_coverage $(ARGS)

own-study: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m studies.own_model $(ARGS)

trend-study: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m studies.trends $(ARGS)

rare-study: $(READY)
	OMP_NUM_THREADS=1 $(BIN)/python -m studies.rare_levels $(ARGS)

area-study: $(READY)
	$(BIN)/python -m studies.area_means $(ARGS)

pair-study: $(READY)
	$(BIN)/python -m studies.close_pairs

damage-study: $(READY)
	$(BIN)/python -m studies.damaged_records $(ARGS)

loss-study: $(READY)
	$(BIN)/python -m studies.losses $(ARGS)

# Installs CLIMADA and oasislmf under output/, with micromamba.
loss-tools: $(READY)
	$(BIN)/python -m studies.loss_tools $(ARGS)

benchmark: $(READY)
	$(BIN)/pip install --quiet gstools pyextremes
	$(BIN)/python -m benchmarks $(ARGS)

docs: $(READY)
	$(BIN)/mkdocs build --strict

pictures: $(READY)
	$(BIN)/python scripts/draw_pictures.py

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(READY): pyproject.toml
	@test -x $(BIN)/pip || { python=$$(sh scripts/find-python) && "$$python" -m venv .venv; }
	@echo "Installing bayeslaplace and its dependencies into .venv"
	$(BIN)/pip install --quiet --editable ".[dev]"
	@touch $@
