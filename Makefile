PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: demo test test-all test-lowest lint install benchmark peers peers-exports peers-openquake sweep docs pictures

demo: $(READY)
	$(BIN)/gmgm hazard hazard/logic-tree.toml --out results/demo --overwrite

test: $(READY)
	$(BIN)/pytest -n 2 -m "not slow and not peer"

# Adds the tests that start servers and processes, kill them, and train for real.
test-all: $(READY)
	$(BIN)/pytest -n 2 --dist worksteal -m "not peer"

# The quick tests with every dependency at its lower bound in pyproject.toml. Those releases want Python 3.11 or 3.12.
LOWEST ?= .venv/lowest
$(LOWEST)/.installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	grep -oE '"[a-z0-9-]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > $(LOWEST)/bounds.txt
	$(LOWEST)/bin/pip install --no-compile --constraint $(LOWEST)/bounds.txt --editable ".[dev]"
	touch $@

test-lowest: $(LOWEST)/.installed
	$(LOWEST)/bin/pytest -n 2 -m "not slow and not peer"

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
	$(PEERS)/bin/python -m pip install --quiet --no-compile --requirement benchmarks/requirements.txt
	touch $@

# OpenQuake (AGPL) pins other versions, so it stands apart. Without this, `make benchmark` skips it.
.venv/openquake/.installed: $(READY) benchmarks/openquake.txt
	$(BIN)/python -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet --no-compile --requirement benchmarks/openquake.txt
	$(@D)/bin/python -m pip install --quiet --no-compile --no-deps openquake.engine==3.26.2
	CI=1 $(@D)/bin/python -c 'import openquake.calculators.classical'  # it compiles itself on its first import
	touch $@

benchmark: $(PEERS)/.installed
	$(PEERS)/bin/python benchmarks/run.py $(ONLY)

# The tests marked `peer`, none of which may skip. SeisBench, OpenSeesPy, pelicun and pyStrata read our exports and check
# our results. OpenQuake checks `gmgm openquake` and our NRML reader, and runs in a process of its own.
# ALL=1 adds its runs of whole source zones on very fine grids, and four more of its longest.
PEER_TESTS := GMGM_PEERS=1 PYTHONPATH=tests
PEER_OPTIONS := -m pytest -p no_skips --durations 5
peers: peers-exports peers-openquake

peers-exports: $(PEERS)/.installed
	$(PEER_TESTS) $(PEERS)/bin/python $(PEER_OPTIONS) -m peer \
		$$(grep -rlE --include 'test_*.py' --exclude-dir openquake 'mark\.peer\b' tests)

peers-openquake: .venv/openquake/.installed
	$(PEER_TESTS) $(BIN)/python $(PEER_OPTIONS) -m "peer$(if $(ALL),, and not slow)" -n 2 --dist worksteal tests/openquake

# OpenQuake's own test jobs through `gmgm openquake`, with and without --site and --vs30.
sweep: .venv/openquake/.installed
	mkdir -p results
	$(BIN)/python benchmarks/openquake_sweep.py results/openquake-sweep.csv
