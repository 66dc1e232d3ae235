# Each target sets up the local virtual environments that it needs.
PYTHON ?= python3
INSTALL = -m pip install --quiet --disable-pip-version-check --no-compile --editable
# The matrices here are small, so threads only get in each other's way.
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

# Packages are installed uncompiled, and every worker and notebook would compile them anew.
unexport PYTHONDONTWRITEBYTECODE

PYTEST = bin/pytest --quiet -n 2 --dist worksteal
QUICK = qiskit_bosonic_qsp $(addprefix tests/,circuit device export pulses released transpiler \
	backend/test_backend.py compiler/test_idle_kerr.py qsp/test_find_angles.py \
	synthesis/test_fitting.py synthesis/maps/test_model.py test_architecture.py test_docs.py \
	test_docstrings.py)
WITHOUT_QISKIT = qsp synthesis analysis/test_wigner.py $(addprefix simulation/test_,engines.py \
	measurements.py shortcuts.py)

.PHONY: demo check test docs lint benchmarks clean

demo: .venv/dynamics.stamp
	.venv/bin/python tutorials/demo.py

check: lint
	.venv/$(PYTEST) -m "not slow and not manual" $(QUICK)

# qiskit-dynamics and bosonic-qiskit each pin Qiskit, so there are three environments. What does
# not touch Qiskit's version (angles, fits, engines, notebooks) runs in the first alone.
test:
	$(MAKE) --jobs=3 lint .venv-qiskit2/test.stamp .venv-interop/test.stamp
	.venv/bin/python docs/notebooks.py
	.venv/$(PYTEST)
	.venv-qiskit2/$(PYTEST) -m "not slow" $(addprefix --ignore=tests/,$(WITHOUT_QISKIT))
	.venv-interop/$(PYTEST) -k "interop or bosonic-qiskit" tests/interop tests/released tests/test_docs.py

# The tutorials' outputs are kept in build/, so after `make test` they are not executed again.
docs: .venv/docs.stamp
	.venv/bin/python docs/notebooks.py
	rm -rf build/source build/site && mkdir build/source
	.venv/bin/sphinx-build --quiet --fail-on-warning --conf-dir docs build/source build/site
	@echo "Open build/site/index.html"

lint: .venv/test.stamp
	.venv/bin/ruff check
	.venv/bin/ruff format --check
	.venv/bin/mypy

benchmarks: .venv/benchmarks.stamp
	.venv/bin/python -m benchmarks

clean:
	rm -rf .venv .venv-qiskit2 .venv-interop build demo_output

.venv/dynamics.stamp: WHAT = ".[dynamics]"
.venv/test.stamp: WHAT = ".[dynamics,dask,lint,notebooks,test]"
.venv/docs.stamp: WHAT = ".[dynamics,docs]"
.venv/benchmarks.stamp: WHAT = ".[dynamics,benchmarks]"
.venv-qiskit2/test.stamp: WHAT = ".[laboneq,qua,test]" "qiskit>=2"
.venv-interop/test.stamp: WHAT = . bosonic-qiskit hypothesis pytest pytest-xdist qutip

%.stamp: pyproject.toml
	test -x $(@D)/bin/python || $(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) $(WHAT)
	touch $@
