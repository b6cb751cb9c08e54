PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --constraint constraints.txt
# In the folders' order, which puts the long builds first and leaves short files to fill the end.
# With a worker on each core, more threads would only wait for each other.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 \
	$(BIN)/pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder
# An editable install finds the packages by an import hook, which type checkers cannot run.
SHOW_SOURCES = printf '%s\n' $(foreach folder,. ground onboard board hil,"$$PWD/$(folder)") \
	>"$$($(BIN)/python -c 'import site; print(site.getsitepackages()[0])')/mecp-sources.pth"

.PHONY: install demo docs lint quick test basilisk

install: $(VENV)/.installed

demo: install
	$(BIN)/mecp demo

docs: $(VENV)/.installed-for-tests
	$(BIN)/python docs/tools/reference.py
	$(BIN)/mkdocs build
	@echo "Open site/index.html"

lint: $(VENV)/.installed-for-tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: lint
	$(PYTEST) -m 'not integration and not slow and not basilisk'

# The tests start hundreds of processes, on machines that may forbid them to write bytecode.
test: lint
	$(BIN)/python -m compileall -q mecp ground onboard board hil
	$(PYTEST)

# Basilisk holds several packages at older versions, so it gets an environment of its own.
basilisk:
	$(PYTHON) -m venv $(VENV)-basilisk
	$(VENV)-basilisk/bin/pip install --quiet --editable '.[board,basilisk]' pytest
	CI=1 $(VENV)-basilisk/bin/pytest -rP -m basilisk tests/ground/simulation/plants/test_basilisk.py

# These take minutes each, so CI leaves them out.
.PHONY: test-boot test-busybox test-cpus test-install test-portable test-lowest

test-boot: $(VENV)/.installed-for-tests
	$(BIN)/pytest -m slow tests/board/emulators/test_boot.py tests/board/emulators/test_qualify.py \
		tests/board/emulators/test_guide.py

test-busybox: $(VENV)/.installed-for-tests
	busybox=$$($(BIN)/python tests/board/yocto_busybox.py) && \
		MECP_TEST_BUSYBOX=$$busybox $(BIN)/pytest tests/board/deploy

test-cpus: $(VENV)/.installed-for-tests
	$(BIN)/pytest -m slow tests/board/packaging/test_cpus.py

test-install: $(VENV)/.installed-for-tests
	$(BIN)/pytest -m slow tests/commands/test_install.py

test-portable: $(VENV)/.installed-for-tests
	$(BIN)/pytest -m '' tests/commands/test_portability.py

test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) tests/lowest.py >.venv-lowest/constraints.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/constraints.txt \
		--editable '.[train,board,cluster,plants,test]'
	MECP_CACHE=.venv-lowest/cache .venv-lowest/bin/pytest -m slow tests/commands/test_dependencies.py

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --editable '.[train,board]'
	$(SHOW_SOURCES)
	touch $@

$(VENV)/.installed-for-tests: pyproject.toml constraints.txt | $(BIN)/pip
	$(INSTALL) --only-binary heyoka --editable '.[train,board,cluster,plants,bench,docs,test]'
	$(SHOW_SOURCES)
	touch $@ $(VENV)/.installed
