# Needs only Python 3.11 or later, and make.
PYTHON ?= python3
PORT ?= 8000
# Of the tests. Many wait for a server, so it takes three to keep two cores busy.
PROCESSES ?= 3
UV_VERSION := 0.13.15
GENERATOR := openapi-python-client==0.29.1
UV := $(or $(shell command -v uv),.tools/bin/uv)
BIN := .venv/bin

.PHONY: run test bench lint install format constraints release-fixtures clean

run: .venv/installed
	@REGIMEVOL_LOG_LEVEL=$${REGIMEVOL_LOG_LEVEL:-warning} exec $(BIN)/regimevol serve --demo \
		--port $(PORT) --data-dir "$${REGIMEVOL_DATA_DIR:-.data}"

# THOROUGH=1 adds the long tests.
# The tests start a hundred processes, and with PYTHONDONTWRITEBYTECODE each would compile the source.
test: lint
	$(BIN)/python -m compileall -q core service worker migrations client/regimevol_client
	$(BIN)/pytest -n $(PROCESSES) --dist loadfile -ra $(ARGS)

# Rewrites the tables of docs/performance.md. ARGS names parts, to run only those.
bench: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed --write $(ARGS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed-dev .venv/generator/installed

format: install
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

# Pins what pyproject.toml newly asks for, and keeps the other pins. ARGS=--upgrade moves them all.
constraints: | $(UV)
	$(UV) pip compile --quiet --universal --python-version 3.11 --extra dev --no-header \
		--no-annotate pyproject.toml -o constraints.txt $(ARGS)

# Records this version's database and OpenAPI document, which later versions must honour.
release-fixtures: install
	$(BIN)/python -m tests.releases.record

clean:
	rm -rf .venv .tools dist .mypy_cache .ruff_cache .pytest_cache .import_linter_cache

.tools/bin/uv:
	$(PYTHON) -m venv .tools && .tools/bin/python -m pip install --quiet uv==$(UV_VERSION) \
		|| { rm -rf .tools; $(PYTHON) -m pip install --quiet --target .tools uv==$(UV_VERSION); }

.venv/pyvenv.cfg: | $(UV)
	$(UV) venv --quiet --python $(PYTHON) .venv

.venv/installed: pyproject.toml constraints.txt .venv/pyvenv.cfg | $(UV)
	$(UV) pip install --quiet --python .venv --compile-bytecode -c constraints.txt -e .
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt .venv/pyvenv.cfg | $(UV)
	$(UV) pip install --quiet --python .venv --compile-bytecode -c constraints.txt -e '.[dev]'
	@touch $@ .venv/installed

# A test generates a client with it. It stands apart because it needs an older httpx and typer.
.venv/generator/installed: .venv/pyvenv.cfg | $(UV)
	$(UV) venv --quiet --allow-existing --python $(PYTHON) .venv/generator
	$(UV) pip install --quiet --python .venv/generator --compile-bytecode $(GENERATOR)
	@touch $@
