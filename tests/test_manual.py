"""The code in the README, the manual and the examples runs, as a script in an empty folder."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S))


def run(script, folder):
    command = [sys.executable, "-W", "error::RuntimeWarning", str(script)]
    environment = {**os.environ, "MPLBACKEND": "Agg"}
    if environment.get("SKQP_DATA"):
        environment["SKQP_DATA"] = os.path.abspath(environment["SKQP_DATA"])
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "ConvergenceWarning" not in done.stderr
    return done.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)], ids=lambda p: p.name)
def test_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text(code_of(page), "utf-8")
    run(tmp_path / "page.py", tmp_path)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda p: p.name)
def test_example_runs(script, tmp_path, request):
    if "SKQP_DATA" in script.read_text("utf-8"):
        request.getfixturevalue("data_dir")
    assert run(script, tmp_path) or list(tmp_path.glob("*.png"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
