# Each target sets up what it needs in .venv. Choose the interpreter with PYTHON=python3.13.
PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: demo quick test faults arm no-avx lowest installs notebooks benchmarks lint hooks docs FORCE

demo: $(INSTALLED)
	$(BIN)/python pipelines/prepare_flights.py out/flights.parquet
	$(BIN)/nanscale run pipelines/flights.toml

# All but the slow tests: those marked so, and those that tests/conftest.py marks.
quick: $(INSTALLED)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile -m "not slow"

test: $(INSTALLED)
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

# The kernels' tests and one whole job, on other processors. .ci/arm says what it needs.
ON_OTHER_CPUS := tests/kernels tests/models/test_em.py tests/test_machines.py

arm: $(INSTALLED)
	BIN=$(BIN) .ci/arm $(ON_OTHER_CPUS)

# NUMBA_ENABLE_AVX=0 is not enough: it leaves FMA on, from which LLVM concludes that there is AVX.
no-avx: $(INSTALLED)
	NUMBA_CPU_NAME=nehalem NUMBA_CPU_FEATURES= $(BIN)/python -m pytest $(ON_OTHER_CPUS)

# The quick tests, with each dependency at the lowest version that pyproject.toml allows.
# Old libraries use what the newest of their own dependencies deprecate.
lowest: build/lowest/installed
	build/lowest/bin/python -m pytest --numprocesses 2 --dist loadfile -m "not slow" \
		-W ignore::DeprecationWarning \
		--ignore tests/execute_notebooks.py --ignore tests/test_docstrings.py

build/lowest/installed: pyproject.toml $(INSTALLED)
	$(BIN)/uv venv --quiet --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip compile --quiet --python $(BIN)/python --resolution lowest-direct --no-deps \
		--all-extras --only-binary :all: --output-file build/lowest/pins.txt pyproject.toml
	$(BIN)/uv pip install --quiet --python build/lowest/bin/python --editable . \
		--requirements build/lowest/pins.txt --group demo --group test
	touch $@

# From a wheel, from a git URL and by the image's steps, each into an empty environment.
installs: $(INSTALLED)
	$(BIN)/python -m pytest tests/clean_installs.py

# Thirty jobs, each of which meets one fault. `make test` runs six of them.
faults: $(INSTALLED)
	FAULT_SEEDS=5 $(BIN)/python -m pytest tests/jobs/faults

# With STORE=1, the notebooks keep the outputs of this run.
notebooks: $(INSTALLED)
	STORE=$(STORE) $(BIN)/python -m pytest tests/execute_notebooks.py

benchmarks: $(INSTALLED)
	$(BIN)/uv pip install --quiet --python $(BIN)/python --group benchmarks
	$(BIN)/python -m benchmarks

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# From now on, ruff checks and formats the files of each commit.
hooks: $(INSTALLED)
	$(BIN)/pre-commit install

# Open build/docs/index.html. A warning is an error.
docs: $(INSTALLED)
	rm -rf build/docs build/doctrees
	$(BIN)/python -m sphinx --quiet --fail-on-warning --conf-dir docs/site \
		--doctree-dir build/doctrees . build/docs

$(INSTALLED): pyproject.toml .venv/interpreter
	$(BIN)/python -m pip install --quiet --disable-pip-version-check uv
	$(BIN)/uv pip install --quiet --python $(BIN)/python --compile-bytecode \
		--editable ".[databases,delta,gateway,geotiff,ray,s3,surveys]" --group demo --group dev --group docs --group notebooks
	$(BIN)/python -m compileall -q nanscale
	touch $@

# The environment is made anew when it is absent, or when PYTHON is given and names another one.
WHICH := -c "import sys; print(sys.base_prefix, sys.version)"
.venv/interpreter: $(if $(filter file,$(origin PYTHON)),,FORCE)
	@$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or \
		sys.exit('nanscale needs Python 3.11 or later. Choose one: make PYTHON=python3.11')"
	@if [ "$$($(PYTHON) $(WHICH))" != "$$(cat $@ 2>/dev/null)" ]; then \
		$(PYTHON) -m venv --clear .venv && $(BIN)/python $(WHICH) > $@; \
	fi
