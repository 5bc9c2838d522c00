PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LAW := hyperexponential(weights=[1/2, 1/2], means=[1, 5])
PYTEST := $(BIN)/python -m pytest -q --numprocesses auto --maxprocesses 8 --dist worksteal
QUICK := derive verify mmng \
	$(patsubst %,tests/test_%.py,cli display help numbers plan_files) \
	tests/test_pickles.py::test_a_law_pickled_by_a_release_opens \
	tests/test_laws.py::test_closed_forms_fit_together \
	tests/test_laws.py::test_bad_laws_name_their_cause \
	tests/test_exact.py::test_reference_values \
	tests/test_expansions.py::test_each_qed_term_gains_digits \
	tests/test_expansions.py::test_closed_forms_of_the_optimal_parameters \
	tests/test_kernels.py::test_qed_kernels_over_their_whole_range \
	tests/test_staffing.py::test_several_targets_and_costs \
	tests/test_plans.py::test_the_exact_plan_equals_brute_force \
	tests/test_rates.py::test_a_refutation_names_the_missing_term \
	tests/test_theorems.py::test_a_wrong_rule_is_refuted

.PHONY: demo quick test sweep lint wheel notebooks bench clean

# The main job, on the hyperexponential law of Mandelbaum & Zeltyn's Section 6.
demo: $(VENV)/.base
	$(BIN)/mmng derive "$(LAW)"
	mkdir -p build
	$(BIN)/mmng verify "$(LAW)" --service-time 3min --order 2 --plot build/rates.png

quick: $(VENV)/.dev
	$(PYTEST) $(QUICK)

# The tests include the notebooks, and the examples in the README, the docs and the docstrings.
test: $(VENV)/.dev
	$(PYTEST) -m "not sweep"

sweep: $(VENV)/.dev
	$(PYTEST) -m sweep

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

wheel: $(VENV)/.dev
	rm -rf dist
	$(BIN)/python -m build --outdir dist .

notebooks: $(VENV)/.dev
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/python -m nbconvert --execute --to html \
		--output-dir build/notebooks notebooks/*.ipynb

bench: $(VENV)/.bench
	$(BIN)/python -m benchmarks.speed
	$(BIN)/python -m benchmarks.plans
	$(BIN)/python -m benchmarks.hit_rates
	$(BIN)/python -m benchmarks.costs
	$(BIN)/python -m benchmarks.derivation
	$(BIN)/python -m benchmarks.proofs
	$(BIN)/python -m benchmarks.fits

clean:
	rm -rf build dist

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "mmng needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@ $(VENV)/.base
