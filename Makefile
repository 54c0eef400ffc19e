PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt
# With nowhere to keep the kernels it says so and fails, but everything still runs.
COMPILE := $(BIN)/livoxd compile || true

.PHONY: demo test test-slow test-install test-bounds test-arm kernels lint bench train wheels clean

demo: $(VENV)/.core
	$(COMPILE)
	$(BIN)/livoxd demo

test: kernels
	$(BIN)/pytest --numprocesses 3 --dist worksteal -m "not slow"

# The manual's offline commands, a tiny training, and the installer with real wheels.
test-slow: kernels
	$(BIN)/pytest -m slow

test-install: $(VENV)/.dev
	$(BIN)/pytest -m slow tests/deploy

# The kernels' tests and the hostile inputs again, with every index checked.
test-bounds: $(VENV)/.dev
	NUMBA_BOUNDSCHECK=1 $(BIN)/pytest -p no:cacheprovider tests/tracker tests/livoxd/pipeline/test_hostile_bytes.py \
		tests/livoxd/pipeline/test_decoder.py \
		--ignore tests/tracker/test_kernel_cache.py

kernels: $(VENV)/.dev
	$(COMPILE)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: kernels
	$(BIN)/python -m benchmarks.speed $(if $(SHORT),--short) $(if $(RECORDING),--recording $(RECORDING))

train: $(VENV)/.core
	$(BIN)/python -m training

# For the Jetson Nano: aarch64, Python 3.11, and glibc 2.27 or older. pip fails if a wheel does not fit.
NANO := $(foreach minor,17 18 19 20 21 22 23 24 25 26 27,manylinux_2_$(minor)_aarch64) manylinux2014_aarch64
FOR_NANO := --only-binary :all: --python-version 3.11 $(addprefix --platform ,$(NANO))
WHEELS := wheels
wheels: $(VENV)/.core
	rm -rf $(WHEELS)
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir $(WHEELS) .
	$(BIN)/python -m pip download --quiet --constraint constraints.txt --dest $(WHEELS) $(FOR_NANO) \
		"$$(echo $(WHEELS)/livoxd-*.whl)$(if $(EXTRAS),[$(EXTRAS)])"

ARM := build/arm
test-arm: $(VENV)/.core
	@command -v qemu-aarch64-static > /dev/null || { echo "this needs qemu: apt install qemu-user-static"; exit 2; }
	test -d $(ARM)/debian || tests/arm/fetch_python.sh $(ARM)/debian
	$(MAKE) wheels WHEELS=$(ARM)/wheels
	rm -rf $(ARM)/packages
	$(INSTALL) --no-index --find-links $(ARM)/wheels --target $(ARM)/packages $(FOR_NANO) livoxd
	$(BIN)/python tests/arm/same_tracks.py $(ARM)/debian $(ARM)/packages

clean:
	rm -rf $(VENV) build dist wheels

$(VENV)/.core: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "livoxd needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.dev: $(VENV)/.core
	$(INSTALL) --no-compile --editable '.[dev]'
	@touch $@
