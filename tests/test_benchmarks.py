"""The commands that the docs cite for their figures exist."""

import importlib
import re
import runpy
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


@pytest.fixture
def entry(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    yield runpy.run_path(str(ROOT / "benchmarks/__main__.py"))
    for path in (ROOT / "benchmarks").glob("*.py"):
        if getattr(sys.modules.get(path.stem), "__file__", None) == str(path):
            del sys.modules[path.stem]


def test_every_subject_lists_its_experiments(entry, capsys):
    for subject in entry["subjects"]():
        with pytest.raises(SystemExit, match="0"):
            entry["main"](subject, "--help")
        assert importlib.import_module(subject).EXPERIMENTS[0].__name__.replace("_", "-") in capsys.readouterr().out


def test_docs_cite_only_experiments_that_exist(entry):
    cited = {found for page in PAGES for found in re.findall(r"python benchmarks (\w+)\s([\w-]+)", page.read_text())}
    known = {
        (subject, experiment.__name__.replace("_", "-"))
        for subject in entry["subjects"]()
        for experiment in importlib.import_module(subject).EXPERIMENTS
    }
    assert cited
    assert cited - {("SUBJECT", "EXPERIMENT")} <= known
    assert not [page.name for page in PAGES if re.search(r"python benchmarks/", page.read_text())]
