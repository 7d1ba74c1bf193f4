"""The promised names, and the rules that the package's layers keep."""

import ast
import inspect
import re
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
    "skqp": """BlockRBFClassifier BlockRBFRegressor ConstrainedInterpolator
        LandmarkSupportVectorClassifier LandmarkSupportVectorRegressor MetricUnfolding
        SupportVectorSearchCV VPMNuSupportVectorClassifier VPMNuSupportVectorRegressor
        VPMOneClassSVM VPMSupportVectorClassifier VPMSupportVectorRegressor datasets plotting
        solvers""",
    "skqp.solvers": """BlockResult LCPResult OrthogonalPairResult QPResult RayleighResult Result
        SphereResult Status minimize_blocks minimize_rayleigh_quotient solve_lcp
        solve_orthogonal_pair solve_qp solve_sphere_qp solve_trust_region""",
    "skqp.datasets": "fetch_coil20 load_letters make_qp",
    "skqp.plotting": """ConvergenceDisplay JointMapDisplay SearchDisplay ShepardDisplay
        SurfaceDisplay""",
    "skqp.interop.cvxpy": "SKQP",
    "skqp.interop.onnx": "register_converters",
}
# What each folder may import of skqp, besides itself.
ALLOWED_IMPORTS = {
    "solvers.common": "",
    "solvers.qp": "solvers.common",
    "solvers.block": "solvers.common",
    "solvers.sphere": "solvers.common",
    "solvers.rbf": "solvers.common solvers.block",
    "solvers.svm": "solvers.common solvers.qp.methods",
    "solvers.surface": "solvers.common solvers.qp",
    "solvers.unfolding": "solvers.common",
    "estimators.common": "solvers.common",
    "estimators.svm": "estimators.common solvers.common solvers.svm solvers.qp.methods",
    "estimators.rbf": "estimators.common solvers.common solvers.rbf",
    "estimators.surface": "estimators.common solvers.common solvers.surface",
    "estimators.unfolding": "estimators.common solvers.common solvers.unfolding",
    "datasets": "solvers.common",
    "plotting": "estimators solvers",
    "interop": "estimators solvers",
    "interop.onnx": "estimators solvers.common solvers.rbf solvers.svm",
}


def imported_names(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
    for path in folder.rglob("*.p[yx][xd]"):
        yield from re.findall(r"^from (\S+) c?import", path.read_text("utf-8"), re.MULTILINE)


def python(code, folder=None):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", PROMISED)
def test_all_lists_the_promised_names_and_each_has_an_example(name):
    module = import_module(name)
    assert sorted(module.__all__) == PROMISED[name].split()
    for public in (getattr(module, member) for member in module.__all__):
        assert inspect.ismodule(public) or ">>> " in public.__doc__, public


@pytest.mark.parametrize("layer", ALLOWED_IMPORTS)
def test_imports_point_one_way(layer):
    allowed = tuple(f"skqp.{name}." for name in [layer, *ALLOWED_IMPORTS[layer].split()])
    watched = ("skqp", "sklearn") if layer.startswith("solvers") else "skqp"
    names = imported_names(SOURCE.joinpath(*layer.split(".")))
    assert [
        name for name in names if name.startswith(watched) and not name.startswith(allowed)
    ] == []


def test_every_folder_has_a_rule_for_its_imports():
    files = [*SOURCE.glob("*/__init__.py"), *SOURCE.glob("*/*/__init__.py")]
    folders = {".".join(path.parent.relative_to(SOURCE).parts) for path in files}
    assert folders == {"estimators", "solvers", *ALLOWED_IMPORTS}


def test_no_private_name_of_a_dependency_is_imported():
    names = imported_names(SOURCE)
    assert [name for name in names if re.match(r"(?!skqp\.).*\._(?!_)", name)] == []


def test_import_loads_no_extra():
    extras = {"matplotlib", "PIL", "dask", "cvxpy"}
    done = python(f"import sys, skqp; print({extras} & set(sys.modules))")
    assert done.stdout.strip() == "set()", done.stderr


def test_a_checkout_that_is_not_built_explains_itself(tmp_path):
    shutil.copytree(SOURCE, tmp_path / "skqp", ignore=shutil.ignore_patterns("*.so", "*.c"))
    assert "build in place with `pip install -e .`" in python("import skqp", tmp_path).stderr
