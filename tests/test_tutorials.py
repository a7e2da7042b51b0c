"""Each tutorial is followed to its end, and must come out as its text says."""

import json
import re
import shutil
from pathlib import Path

import pytest

import rackcast
import rackcast.testing  # so that `plugins check` runs only the usual sample of sktime's cases
from samples import put_tiny_chronos
from tutorials import PAGES, reader_in


def words(text):
    """Numbers, and so the order of close scores, may differ between machines."""
    return set(re.findall(r"[A-Za-z]+", text)) - {"True", "False"}


def follow(reader, name):
    page = (PAGES / f"{name}.md").read_text("utf-8")
    followed = reader.follow(page)
    assert words(page) <= words(followed), f"Its output has changed. Run: python docs/tools/tutorials.py {name}"
    return followed


@pytest.fixture
def reader(tmp_path):
    with reader_in(tmp_path) as reader:
        yield reader


@pytest.mark.skipif(not shutil.which("curl"), reason="needs curl")
def test_operator_gets_the_same_warning_from_the_command_and_the_service(reader):
    followed = follow(reader, "operator")
    served = json.loads(Path("forecast.json").read_text())["at_risk"][0]
    assert (served["channel"], served["chance"] > 0.5) == ("cab03", True)
    assert f"cab03 will go above 35 by 2025-01-23 16:45:00 with a chance of {100 * served['chance']:.0f} %" in followed
    assert "Set aside 1 wild reading of 'cab02'" in followed
    assert [version.number for version in rackcast.Registry().versions("hall")] == [1]


def test_sktime_user_promotes_the_best_of_the_stored_versions(reader, hub_cache, tmp_path):
    put_tiny_chronos(hub_cache(tmp_path / "hub"))
    follow(reader, "sktime")
    comparison, registry = reader.names["comparison"], reader.names["registry"]
    assert set(comparison.scores.index) == {"plain", "adapted", "linear", "chronos"}
    assert comparison.scores["vs_naive"].iloc[0] < 0.6
    assert registry.resolve("power@champion").number == comparison.version.number


def test_plugin_author_sees_auto_choose_the_installed_model(reader):
    followed = follow(reader, "plugin")
    assert "warned" not in followed
    assert next(iter(rackcast.Registry().load("hall").members_)) == "profile"
    assert "What profile learnt" in Path("profile.html").read_text()
