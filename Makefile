PYTHON ?= python$(shell cat .python-version)
BIN := .venv/bin
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: book pdf slides lint check test test-slow test-site test-lowest test-newest pins-check lab refresh bench bench-book backtest calibration protocol wheel-check

book: .venv/installed  ## The site, in _build/html/
	$(BIN)/python -m epikit.book build

pdf: book  ## _build/epikit.pdf, and epikit-lessons.pdf without solutions. It needs Chromium
	$(BIN)/python -m epikit.book pdf

slides: .venv/installed  ## A deck for each lesson, in _build/slides/
	$(BIN)/python -m epikit.book slides

lint: .venv/installed  ## Lint, format, types and the import rules
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# `make check` runs these folders and files, less the files that take longest.
QUICK := tests/engine tests/model tests/inference tests/data tests/cli/test_fit.py tests/test_released.py
LONG := tests/engine/test_compile.py tests/inference/test_long_runs.py

check: lint  ## Lint and the quick tests, in about two minutes
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow" $(QUICK) $(addprefix --ignore=,$(LONG))

test: export EPIKIT_OFFLINE = 1
test: export EPIKIT_PROGRESS = 0
test: lint  ## Lint, the tests, and every notebook against its stored output
	$(BIN)/pytest -n 2 --dist loadfile -m "not site and not slow"
	@# Without the downloads' folder, so that the chapters are also shown to run on stored estimates.
	EPIKIT_DATA_DIR= $(BIN)/pytest -n 2 --dist loadfile --nbval --nbval-current-env --nbval-sanitize-with tests/nbval.cfg book

test-slow: .venv/installed  ## The few tests that take minutes
	$(BIN)/pytest -m slow

test-site: book slides  ## The built site and the slides, in a browser
	$(BIN)/pytest -n 2 -m site tests/book

test-lowest: .venv/installed  ## A quick test on the oldest versions that pyproject.toml accepts
	$(BIN)/python tests/check_versions.py lowest

test-newest: .venv/installed  ## The same on the newest
	$(BIN)/python tests/check_versions.py newest

pins-check: .venv/installed  ## The pins are complete, and each has a wheel
	$(BIN)/python tests/check_versions.py pins

lab: .venv/installed  ## The chapters, in JupyterLab
	$(BIN)/jupyter lab $(if $(filter 0,$(shell id -u)),--allow-root) book

refresh: .venv/installed  ## Rerun the notebooks, keep their text outputs and strip their images
	$(BIN)/python -m epikit.book refresh

bench: .venv/installed  ## Speed beside the peers, in _build/bench.json
	$(BIN)/python -m benchmarks

bench-book: .venv/installed  ## The time and memory of the whole book, from cold
	$(BIN)/python -m benchmarks.book

FORECASTS ?= ../shared/forecasts

backtest: .venv/installed  ## Forecasts of real counts, beside two hubs' own. FORECASTS is their folder
	$(BIN)/python -m benchmarks.backtest $(FORECASTS)

calibration: .venv/installed  ## Simulation-based calibration of the sampler (slow)
	$(BIN)/python -m benchmarks.calibration

protocol: .venv/installed  ## The SEIQR papers' full protocol, beside the quick fit (slow)
	$(BIN)/python -m benchmarks.protocol

wheel-check: .venv/installed  ## Install the wheel and the git URL elsewhere. WHOLE=1 builds the book
	$(BIN)/python tests/check_install.py $(if $(WHOLE),--whole)

# An environment cannot change its Python, so another version starts afresh.
.venv/pyvenv.cfg: .python-version
	$(PYTHON) tests/check_platform.py
	$(PYTHON) -m venv --clear .venv

.venv/installed: .venv/pyvenv.cfg requirements.txt pyproject.toml
	$(BIN)/python -m pip install --quiet --requirement requirements.txt
	$(BIN)/python -m pip install --quiet --no-deps --no-build-isolation --editable .
	touch $@
