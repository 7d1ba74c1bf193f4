"""The promised names, and the rules that the package's layers keep."""

import ast
import inspect
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import skqp

SOURCE = Path(skqp.__file__).parent
# A name that has been released stays here for good.
PROMISED = {
    "skqp": """BlockRBFClassifier BlockRBFRegressor ConstrainedInterpolator MetricUnfolding
        VPMOneClassSVM VPMSupportVectorClassifier VPMSupportVectorRegressor datasets plotting
        solvers""",
    "skqp.solvers": """BlockResult LCPResult OrthogonalPairResult QPResult RayleighResult Result
        SphereResult Status minimize_blocks minimize_rayleigh_quotient solve_lcp
        solve_orthogonal_pair solve_qp solve_sphere_qp solve_trust_region""",
    "skqp.datasets": "fetch_coil20 load_letters make_qp",
    "skqp.plotting": "ConvergenceDisplay JointMapDisplay ShepardDisplay SurfaceDisplay",
}
FORBIDDEN_IMPORTS = {
    "solvers": ("sklearn", "skqp.estimators", "skqp.datasets", "skqp.plotting"),
    "estimators": ("skqp.datasets", "skqp.plotting"),
    "datasets": ("skqp.estimators", "skqp.plotting"),
}


def imported_names(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def python(code, folder=None):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", PROMISED)
def test_all_lists_the_promised_names_and_each_has_an_example(name):
    module = import_module(name)
    assert sorted(module.__all__) == PROMISED[name].split()
    for public in (getattr(module, member) for member in module.__all__):
        assert inspect.ismodule(public) or ">>> " in public.__doc__, public


@pytest.mark.parametrize("layer", FORBIDDEN_IMPORTS)
def test_imports_point_one_way(layer):
    names = imported_names(SOURCE / layer)
    assert [name for name in names if name.startswith(FORBIDDEN_IMPORTS[layer])] == []


def test_no_private_name_of_a_dependency_is_imported():
    names = imported_names(SOURCE)
    assert [name for name in names if "._" in name and not name.startswith("skqp.")] == []


def test_import_loads_no_extra():
    done = python("import sys, skqp; print({'matplotlib', 'PIL', 'dask'} & set(sys.modules))")
    assert done.stdout.strip() == "set()", done.stderr


def test_a_checkout_that_is_not_built_explains_itself(tmp_path):
    shutil.copytree(SOURCE, tmp_path / "skqp", ignore=shutil.ignore_patterns("*.so", "*.c"))
    assert "build in place with `pip install -e .`" in python("import skqp", tmp_path).stderr
