"""bayesrel inside other people's programs and machines."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib import import_module
from importlib.metadata import packages_distributions
from pathlib import Path

import numba
import pytest

import bayesrel

ROOT = Path(bayesrel.__file__).parent


def python(code, folder, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT.parent), "PYTHONDONTWRITEBYTECODE": "1"} | environment
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.fixture
def kernels(tmp_path):
    (tmp_path / "inner.py").write_text(
        "from bayesrel.runtime.jit import njit\nSTEP = 1\n@njit()\ndef twice(x): return 2 * x\n"
    )
    (tmp_path / "outer.py").write_text(
        "from bayesrel.runtime.jit import njit\nfrom inner import STEP, twice\n"
        "@njit()\ndef f(x): return twice(x) + STEP\n"
    )
    return tmp_path


CALL = "from outer import f; print(f(10), sum(f.stats.cache_hits.values()))"


@pytest.mark.medium
def test_a_kernel_is_kept_until_a_kernel_or_constant_of_another_file_changes(kernels):
    cache, inner = {"NUMBA_CACHE_DIR": str(kernels / "cache")}, kernels / "inner.py"
    assert python(CALL, kernels, **cache) == ["21", "0"]
    assert python(CALL, kernels, **cache) == ["21", "1"]
    inner.write_text(inner.read_text().replace("2 * x", "3 * x").replace("STEP = 1", "STEP = 2"))
    assert python(CALL, kernels, **cache) == ["32", "0"]
    shutil.rmtree(kernels / "cache")
    assert python(CALL, kernels, **cache) == ["32", "0"]


@pytest.mark.medium
def test_a_kernel_is_compiled_again_when_options_from_another_file_change(kernels):
    cache, options = {"NUMBA_CACHE_DIR": str(kernels / "cache")}, kernels / "options.py"
    (kernels / "outer.py").write_text("from options import compiled\n@compiled\ndef f(x): return x + 1\n")
    for fastmath, hits in ("False", "0"), ("False", "1"), ("{'nsz', 'arcp'}", "0"), ("{'nsz', 'arcp'}", "1"):
        options.write_text(f"from bayesrel.runtime.jit import njit\ncompiled = njit(fastmath={fastmath})\n")
        assert python(CALL, kernels, **cache) == ["11", hits]


@pytest.mark.medium
def test_kernels_run_where_nothing_can_be_written(kernels):
    assert python(CALL, kernels, NUMBA_CACHE_DIR=str(kernels / "inner.py" / "cache")) == ["21", "0"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system cannot fork")
def test_other_peoples_kernels_may_call_back_into_python():
    """As PyTensor's do, for a function that numba lacks."""
    import_module("bayesrel.runtime.jit")

    @numba.njit
    def halved(x):
        with numba.objmode(half="float64"):
            half = x / 2
        return half

    assert halved(3.0) == 1.5


def test_other_peoples_kernels_may_have_no_module():
    """As those that PyTensor generates have none."""
    import_module("bayesrel.runtime.jit")

    def doubled(x):
        return 2 * x

    doubled.__module__ = None
    assert numba.njit(doubled)(3) == 6


def test_a_forked_child_can_work_on_threads(tmp_path):
    code = """
import os, signal, time
from bayesrel.runtime import compute
list(compute.parallel(time.sleep, [0.05] * 8))
if os.fork() == 0:
    signal.alarm(20)
    print(sum(compute.parallel(abs, [-1, -2, -3])))
else:
    os.wait()
"""
    assert python(code, tmp_path) == ["6"]


@pytest.mark.medium
def test_every_library_that_is_imported_is_declared():
    project = tomllib.loads((ROOT.parent / "pyproject.toml").read_text())["project"]
    extras = [name for extra in ("cluster", "gis") for name in project["optional-dependencies"][extra]]
    declared = {re.match(r"[\w-]+", name)[0].lower() for name in [*project["dependencies"], *extras]}
    declared |= {"distributed", "python-ags4"}  # dask's extra; and one that must be installed without its own pins
    imported = set()
    for node in (node for file in ROOT.rglob("*.py") for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))):
        if isinstance(node, ast.Import):
            imported |= {alias.name.partition(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            imported.add(node.module.partition(".")[0])
    homes = packages_distributions()
    libraries = imported - sys.stdlib_module_names - {"bayesrel"}
    assert {homes.get(name, [name])[0].lower().replace("_", "-") for name in libraries} <= declared
