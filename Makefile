PYTHON ?= python3

# The tests to run while working. They cover every layer in about two minutes, with no browser.
FAST = tests/text tests/formats tests/ingest tests/monitor tests/detectors tests/storage \
	tests/history/test_reading.py tests/history/test_work_orders.py tests/waveforms/test_live.py \
	tests/planning/test_plan.py tests/planning/test_usage.py tests/mqtt/test_router_batches.py \
	tests/fixtures/test_formats.py tests/docs/test_links.py \
	$(foreach run,commands watching-commands watching-agent,'tests/release/test_values.py::test_values[$(run)]')

.PHONY: demo test test-fast lint benchmarks

demo:
	@$(MAKE) --no-print-directory --silent -j 2 .venv-demo/installed .venv-demo/compiled
	PYTHONDONTWRITEBYTECODE= .venv-demo/bin/wearline demo

test: .venv/installed
	.venv/bin/pytest -n 2 --dist worksteal

test-fast: .venv/installed
	.venv/bin/pytest -n 2 --dist worksteal $(FAST)

lint: .venv/installed
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

benchmarks: .venv/installed
	.venv/bin/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable '.[dev]'
	touch $@

# The demo imports a small part of what is installed, and Python compiles and keeps that part as it goes.
.venv-demo/agent: pyproject.toml
	@echo "Installing into .venv-demo, and compiling. This is done once."
	$(PYTHON) -m venv .venv-demo
	.venv-demo/bin/pip install --quiet --no-compile --editable .
	touch $@

.venv-demo/installed: .venv-demo/agent
	.venv-demo/bin/pip install --quiet --no-compile --editable '.[demo]'
	touch $@

# The trainer and the agent both need these kernels, so the other core compiles them during the install.
# If that fails, each compiles what it lacks.
.venv-demo/compiled: .venv-demo/agent
	-PYTHONDONTWRITEBYTECODE= .venv-demo/bin/python -m wearline.precompile
	touch $@
