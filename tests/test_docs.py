"""The manual's examples run as written, on small simulated files. tests/core/plugins runs those about plugins."""

import importlib
import inspect
import re
import shlex
from pathlib import Path

import pytest

from rackcast.base import Deadline
from rackcast.training._engine import _Training
from reference import pages
from samples import put_tiny_chronos, sensors

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)
ON_BACKBONES = ("backbones", "chronos")
WITH_EXAMPLES = [
    page
    for page in PAGES
    if page.stem not in ("hooks", "writing-a-plugin")
    and page.parent.name not in ("tutorials", "reference")
    and EXAMPLE.search(page.read_text("utf-8"))
]


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = sensors(448)
    rows[:400].to_csv("hall.csv")
    rows[400:].to_csv("today.csv")
    (sensors(freq="15min")["temp"] / 4).cumsum().rename("kwh").to_csv("meter.csv")


@pytest.fixture
def one_training_step(monkeypatch):
    run = _Training.run
    monkeypatch.setattr(_Training, "run", lambda self, draw_batch, _: run(self, draw_batch, Deadline(1e-9)))


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, cli, files, one_training_step, monkeypatch, hub_cache, tmp_path):
    monkeypatch.setenv("RACKCAST_PLUGINS", f"baselines,nioa,{page.stem}" + ",losec" * (page.stem in ON_BACKBONES))
    if page.stem == "chronos":
        put_tiny_chronos(hub_cache(tmp_path / "hub"))
    names = {}
    for language, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(code, names)
            continue
        for command in re.findall(r"^rackcast (.*)", code.replace("\\\n", ""), re.MULTILINE):
            done = cli(*shlex.split(command, comments=True))
            assert done.code == 0, done.err


def test_generated_reference_is_current_and_describes_every_setting():
    generated = pages()
    assert [path.name for path, text in generated.items() if path.read_text("utf-8") != text] == [], (
        "Run: make reference"
    )
    assert re.findall(r"^\| (`\w+`) \| `.*?` \|  \|", generated[ROOT / "docs/reference/models.md"], re.MULTILINE) == []


def public_modules():
    packages = [*ROOT.glob("core/rackcast"), *ROOT.glob("registry/rackcast_*"), *ROOT.glob("plugins/rackcast_*")]
    for package in sorted(packages):
        for path in sorted(package.rglob("*.py")):
            parts = path.relative_to(package.parent).with_suffix("").parts
            parts = parts[:-1] if parts[-1] == "__init__" else parts
            if not any(part.startswith("_") or part == "migrations" for part in parts):
                yield ".".join(parts)


@pytest.mark.parametrize("module", list(public_modules()))
def test_reference_lists_exactly_the_public_names(module):
    row = re.search(rf"^\| `{module}` \|(.*)", (ROOT / "docs/reference.md").read_text("utf-8"), re.MULTILINE)
    public = importlib.import_module(module)
    assert sorted(re.findall(r"`(\w+)`", row[1])) == sorted(public.__all__)
    assert [
        name for name in public.__all__ if inspect.isfunction(one := getattr(public, name)) and not one.__doc__
    ] == []
