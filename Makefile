PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test test-all test-lowest lint install benchmark peers docs pictures

demo: $(READY)
	$(BIN)/gmgm hazard hazard/logic-tree.toml --out results/demo --overwrite

test: $(READY)
	$(BIN)/pytest -n 2 -m "not slow"

# Adds the tests that start servers and processes, kill them, and train for real.
test-all: $(READY)
	$(BIN)/pytest -n 2

# The quick tests with every dependency at its lower bound in pyproject.toml. Those releases want Python 3.11 or 3.12.
LOWEST ?= .venv/lowest
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --no-compile --constraint $(LOWEST)/bounds.txt --editable ".[dev]"
	touch $@

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest -n 2 -m "not slow"

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: $(READY)

docs: $(READY)
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs site

# Runs the tutorials and the scripts that draw the manual's pictures.
pictures: $(READY)
	$(BIN)/python docs/tools/run_tutorial.py docs/tutorial-*.md
	$(BIN)/python docs/tools/pictures.py

$(READY): pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "gmgm needs Python 3.11 or later. Try: make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --constraint constraints.txt --editable ".[dev]"
	touch $@

# The peers have other licences, so they get an environment of their own that can see this one.
PEERS := .venv/peers
$(PEERS)/.installed: $(READY) benchmarks/requirements.txt
	$(BIN)/python -m venv $(PEERS)
	$(BIN)/python -c 'import site; print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")' \
		> "$$($(PEERS)/bin/python -c 'import site; print(site.getsitepackages()[0])')/gmgm.pth"
	$(PEERS)/bin/python -m pip install --requirement benchmarks/requirements.txt
	touch $@

# OpenQuake (AGPL) pins other versions, so it stands apart. Without this, `make benchmark` skips it.
.venv/openquake/.installed: $(READY) benchmarks/openquake.txt
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/python -m pip install --requirement benchmarks/openquake.txt
	$(@D)/bin/python -m pip install --no-deps openquake.engine==3.26.2
	touch $@

benchmark: $(PEERS)/.installed
	$(PEERS)/bin/python benchmarks/run.py $(ONLY)

# Read exports and datasets back with SeisBench, OpenSeesPy and pelicun, and run the manual's OpenSeesPy example.
# Then take OpenQuake's own demos through `gmgm openquake`, and hold our NRML reader against its engine.
peers: $(PEERS)/.installed .venv/openquake/.installed
	$(PEERS)/bin/python -m pytest tests/product/test_exports.py tests/datasets/test_store.py tests/demands/test_structures_page.py
	GMGM_PEERS=1 CI=1 $(BIN)/pytest tests/openquake/test_demos.py tests/openquake/test_own_reader.py
