PYTHON ?= python3
BIN := .venv/bin
CLI := $(BIN)/inverter-gym
PIP := $(BIN)/python -m pip install --quiet
D3RLPY := out/d3rlpy/venv

.PHONY: demo demo-paper compile-solver test lint sweep learn bench results products universal oracle recipes learnable
.PHONY: grid pretrained cloning gradient learning-speed d3rlpy notebooks

demo: .venv/core  ## the paper's load shifts, then a learned policy beside the usual controller on a UPS
	@echo "The first run compiles the kernels, which takes about a minute."
	@$(MAKE) --no-print-directory --jobs 2 demo-paper compile-solver
	$(CLI) evaluate --env InverterGym/UPS-v0 --policy pr-pwm --policy universal-pwm \
		--episodes 8 --out out/demo/ups --force

demo-paper: .venv/core
	$(CLI) evaluate --env InverterGym/LoadShift-v0 --policy rho --policy rho-rls --policy imitation \
		--baseline rho-rls --episodes 1 --out out/demo --force

# The coupled solver takes a minute to compile, so it gets the second core while other work has only one.
compile-solver: .venv/core
	@$(BIN)/python -c "import gymnasium; gymnasium.make('inverter_gym:InverterGym/UPS-v0').reset()"

test: .venv/dev  ## lint, types and tests
	@$(MAKE) --no-print-directory --jobs 2 lint compile-solver
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

sweep: .venv/dev  ## the laws of physics on 2,500 random circuits, and the gradients on about 600
	SWEEP_CIRCUITS=2000 $(BIN)/pytest --numprocesses 2 tests/test_sweep.py tests/test_gradients.py

learn: export MINARI_DATASETS_PATH = $(CURDIR)/out/learn/datasets
learn: .venv/dev  ## from nothing to a dataset, a cloned policy and a comparison
	$(CLI) dataset learn/noisy-v0 --env InverterGym/RandomLoad-v0 --policy rho-rls --quality noisy --costs \
		--episodes 200 --seed 100000 --force
	$(CLI) train bc --env InverterGym/RandomLoad-v0 --dataset learn/noisy-v0 --seed 0 \
		--out out/learn/bc.npz --force
	$(CLI) evaluate --env InverterGym/RandomLoad-v0 --policy rho-rls --policy out/learn/bc.npz \
		--episodes 32 --seed 0 --out out/learn --force

bench: .venv/dev  ## speed and memory; rewrites the table in docs/performance.md
	$(PIP) gym-electric-motor  # a peer, which nothing else needs
	$(BIN)/python benchmarks/speed.py

results: .venv/dev  ## rewrites suite 1's results and pictures in the docs; needs arm-none-eabi-gcc
	$(BIN)/python benchmarks/results.py

products: .venv/dev  ## trains a policy for each task of suite 2; rewrites its results and the distortions
	$(BIN)/python benchmarks/products.py

grid: .venv/dev  ## scores the grid's controllers; rewrites the results and the picture in docs/grid.md
	$(BIN)/python benchmarks/grid.py

universal: .venv/dev  ## trains the universal policies with three seeds; rewrites their table in docs/results.md
	$(BIN)/python benchmarks/universal.py

pretrained: .venv/dev  ## trains universal-pwm and universal-2; rewrites their results
	$(BIN)/python benchmarks/pretrained.py

cloning: .venv/dev  ## clones mpc-pwm; rewrites the table in docs/gradient-training.md
	$(BIN)/python benchmarks/cloning.py

oracle: .venv/core  ## recomputes the oracles' figures and their convergence
	$(BIN)/python benchmarks/oracle.py

recipes: .venv/dev  ## trains every recipe with three seeds; rewrites the table in docs/training.md
	$(BIN)/python benchmarks/recipes.py

learnable: .venv/dev  ## plain PPO on the harder scenarios; rewrites its tables in docs/learning.md
	$(BIN)/python benchmarks/learnable.py

gradient: .venv/dev  ## trains duty policies with three seeds; rewrites the tables in docs/gradient-training.md
	$(BIN)/python benchmarks/gradient.py

learning-speed: .venv/dev  ## gradients beside PPO and SAC; redraws docs/learning-speed.png
	$(BIN)/python benchmarks/learning_speed.py

d3rlpy: .venv/dev $(D3RLPY)/installed  ## d3rlpy learns from our datasets; rewrites the table in docs/datasets.md
	$(BIN)/python benchmarks/d3rlpy_scores.py $(D3RLPY)/bin/python

notebooks: .venv/dev  ## runs the notebooks and stores their outputs
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(PIP) --no-compile --editable .  # Python compiles the few modules that are used
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(PIP) --editable ".[dev]"
	touch $@ .venv/core

# d3rlpy pins an older Gymnasium than we need, so it gets an environment of its own, without this package.
$(D3RLPY)/installed:
	$(PYTHON) -m venv $(D3RLPY)
	$(D3RLPY)/bin/python -m pip install --quiet --no-compile torch==2.13.0 d3rlpy==2.8.1 "minari[hdf5]==0.5.4" pillow
	touch $@
