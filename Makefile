# Each target sets up the local virtual environments that it needs.
PYTHON ?= python3
INSTALL = -m pip install --quiet --disable-pip-version-check --no-compile --editable
# The matrices here are small, so threads only get in each other's way.
export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1

.PHONY: demo test lint benchmarks clean

demo: .venv/dynamics.stamp
	.venv/bin/python tutorials/demo.py

# qiskit-dynamics and bosonic-qiskit each pin Qiskit, so there are three environments. What does
# not touch Qiskit's version (angles, fits, notebooks) runs in the first alone.
test:
	$(MAKE) --jobs=3 .venv/test.stamp .venv-qiskit2/test.stamp .venv-interop/test.stamp
	$(MAKE) lint
	.venv/bin/pytest --quiet -n 2 --dist worksteal
	.venv-qiskit2/bin/pytest --quiet -n 2 --dist worksteal --ignore=tests/qsp --ignore=tests/synthesis
	.venv-interop/bin/pytest --quiet -n 2 tests/interop "tests/test_docs.py::test_page[bosonic-qiskit.md]"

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
.venv/benchmarks.stamp: WHAT = ".[dynamics,benchmarks]"
.venv-qiskit2/test.stamp: WHAT = ".[laboneq,qua,test]" "qiskit>=2"
.venv-interop/test.stamp: WHAT = . bosonic-qiskit hypothesis pytest pytest-xdist

%.stamp: pyproject.toml
	test -x $(@D)/bin/python || $(PYTHON) -m venv $(@D)
	$(@D)/bin/python $(INSTALL) $(WHAT)
	touch $@
