PYTHON ?= python3
BIN := .venv/bin
CLI := $(BIN)/inverter-gym
PIP := $(BIN)/python -m pip install --quiet

.PHONY: demo test sweep learn bench results products universal oracle recipes learnable gradient learning-speed notebooks

demo: .venv/core  ## the paper's load shifts, then the universal policy beside the best MPC
	@echo "The first run compiles the kernels, which takes a minute or two."
	$(CLI) evaluate --env InverterGym/LoadShift-v0 --policy rho --policy rho-rls --policy imitation \
		--baseline rho-rls --episodes 1 --out out/demo --force
	$(CLI) evaluate --env InverterGym/Mixed-v0 --policy mpc-anyload --policy universal \
		--episodes 8 --out out/demo/mixed --force

test: .venv/dev  ## lint, types and tests
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest --numprocesses 2 --dist worksteal

sweep: .venv/dev  ## the laws of physics on 2,000 random circuits, and the gradients on 500
	SWEEP_CIRCUITS=2000 $(BIN)/pytest --numprocesses 2 tests/test_sweep.py tests/test_gradients.py

learn: export MINARI_DATASETS_PATH = $(CURDIR)/out/learn/datasets
learn: .venv/dev  ## from nothing to a dataset, a cloned policy and a comparison
	$(CLI) dataset learn/noisy-v0 --env InverterGym/RandomLoad-v0 --policy rho-rls --quality noisy --costs \
		--episodes 200 --seed 100000 --force
	$(CLI) train bc --env InverterGym/RandomLoad-v0 --dataset learn/noisy-v0 --seed 0 \
		--out out/learn/bc.npz --force
	$(CLI) evaluate --env InverterGym/RandomLoad-v0 --policy rho-rls --policy out/learn/bc.npz \
		--episodes 32 --seed 0 --out out/learn --force

bench: .venv/dev  ## the speed and memory targets; rewrites the table in docs/performance.md
	$(PIP) gym-electric-motor  # a peer, which nothing else needs
	$(BIN)/python benchmarks/speed.py

results: .venv/dev  ## rewrites suite 1's results and pictures in the docs; needs arm-none-eabi-gcc
	$(BIN)/python benchmarks/results.py

products: .venv/dev  ## trains a policy for each task of suite 2; rewrites its results and the distortions
	$(BIN)/python benchmarks/products.py

universal: .venv/dev  ## trains the universal policies with three seeds; rewrites their targets' table
	$(BIN)/python benchmarks/universal.py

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

notebooks: .venv/dev  ## runs the notebooks and stores their outputs
	$(BIN)/jupyter execute --inplace notebooks/*.ipynb

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core: pyproject.toml | $(BIN)/python
	$(PIP) --editable .
	touch $@

.venv/dev: pyproject.toml | $(BIN)/python
	$(PIP) --editable ".[dev]"
	touch $@ .venv/core
