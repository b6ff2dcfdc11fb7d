VENV ?= .venv
# PsychoPy needs Python 3.11 or 3.12.
PYTHON ?= $(shell for name in python3.11 python3.12 python3; do $$name -c '' 2>/dev/null && echo $$name && break; done)
BIN := $(VENV)/bin

.PHONY: demo test test-all test-windows test-tools lint check-install

demo: $(VENV)/.installed
	@sh scripts/system-packages.sh libgl1 libglib2.0-0
	$(BIN)/critfps demo

# Window tests mostly wait for the screen, so three workers keep two cores busy.
PYTEST := $(BIN)/python -m pytest -n 3 --dist worksteal

test: test-tools
	$(PYTEST) -m 'not slow'

test-all: test-tools
	$(PYTEST)

# The tests that touch files, paths, pipes, signals and encodings. `make test-windows WINDOWS_TESTS=` runs them all.
WINDOWS_TESTS ?= -m 'not slow' tests/windows tests/critfps_cli tests/critfps/common tests/critfps/video \
	tests/critfps/model/test_file.py tests/critfps/link/test_command.py tests/critfps/test_notebook.py \
	tests/experiment/storage tests/experiment/calibration tests/experiment/study/test_file.py \
	tests/experiment/display/test_comparison.py tests/experiment/display/test_detection.py \
	tests/analysis/reading/test_reading.py tests/test_stored_formats.py

test-windows: test-tools
	VENV=$(VENV) bash scripts/wine.sh python -m pytest -n 2 --dist worksteal -p no:cacheprovider $(WINDOWS_TESTS)

test-tools: $(VENV)/.installed-dev
	@sh scripts/system-packages.sh libgl1 libglib2.0-0 libglu1-mesa libgl1-mesa-dri fontconfig fonts-dejavu-core \
		xvfb xdotool gcc g++

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

check-install: $(VENV)/.installed-dev
	$(BIN)/python scripts/check_install.py

$(BIN)/pip:
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || sh scripts/system-packages.sh python3-venv
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	sh scripts/install.sh $(VENV) .
	@touch $@

$(VENV)/.installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	sh scripts/install.sh $(VENV) '.[dev]'
	@touch $@ $(VENV)/.installed
