"""What the sdist holds, and the rules of the C headers that no compiler checks."""

import re
import shutil
import subprocess
import sys
import tarfile
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def sources(*suffixes):
    paths = (path for path in (ROOT / "skqp").rglob("*") if path.suffix in suffixes)
    return sorted(path.relative_to(ROOT) for path in paths)


def test_the_sdist_holds_every_source_and_nothing_compiled(tmp_path):
    shutil.copytree(ROOT / "skqp", tmp_path / "skqp", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, tmp_path)
    code = "from setuptools.build_meta import build_sdist; build_sdist('dist')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    with tarfile.open(next(tmp_path.glob("dist/*"))) as sdist:
        shipped = {Path(*Path(name).parts[1:]) for name in sdist.getnames()}
    assert set(sources(".h", ".pyx", ".pxd", ".py", ".pyi", ".gz")) - shipped == set()
    assert shipped & set(sources(".c", ".so")) == set()


@pytest.mark.parametrize("source", sources(".pyx"), ids=str)
def test_every_extension_is_built_and_has_a_stub(source):
    assert import_module(".".join(source.with_suffix("").parts)).__file__.endswith(".so")
    assert (ROOT / source).with_suffix(".pyi").exists()


def test_vectorised_functions_pass_their_arguments_on_in_order():
    text = "\n".join((ROOT / path).read_text("utf-8") for path in sources(".h"))
    heads = re.findall(r"^VECTORISED\([^(]*\(([^)]*)\),\s*\(([^)]*)\)\)", text, re.MULTILINE)
    assert len(heads) == text.count("\nVECTORISED") > 0
    for parameters, arguments in heads:
        assert re.findall(r"(\w+)(?:\[\w*\])*,", parameters + ",") == re.findall(r"\w+", arguments)
