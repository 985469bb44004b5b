PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The tests mostly wait on sockets and timers, so they run on more workers than there are cores.
WORKERS ?= 5

# Tests and benchmarks start the command many times, and must not compile it each time.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench soak fuzz constraints

demo: $(VENV)/.product
	$(BIN)/scada demo $(ARGS)

test: $(VENV)/.tools
	$(BIN)/pytest -q -n $(WORKERS) --dist loadfile --no-loadscope-reorder $(ARGS)

lint: $(VENV)/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.tools
	$(BIN)/python -m benchmarks $(ARGS)

soak: $(VENV)/.tools
	$(BIN)/python -m benchmarks.soak $(ARGS)

fuzz: $(VENV)/.tools
	$(BIN)/pip install -q -c constraints.txt atheris
	$(BIN)/python -m benchmarks.fuzz $(ARGS)

constraints:
	$(PYTHON) -m venv --clear build/constraints
	build/constraints/bin/pip install -q '.[dev]' atheris
	echo '# Every dependency, as tested. Renew with `make constraints`.' > constraints.txt
	build/constraints/bin/pip freeze --exclude rooftop-scada >> constraints.txt

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.product: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e .
	touch $@

$(VENV)/.tools: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q -c constraints.txt -e '.[dev]'
	touch $@ $(VENV)/.product
