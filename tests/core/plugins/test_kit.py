import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from rackcast.testing import ConformanceError, conformance_checks
from samples import sensors

DOCS = Path(__file__).parents[3] / "docs"
ON_A_BACKBONE = ["forecast", "hall.csv", "--horizon", "2", "--model", "plag-llama", "--set", "max_steps=2"]
USES = {
    "forecaster": ["forecast", "hall.csv", "--horizon", "4", "--model", "My-plugin", "--set", "max_steps=20"],
    "detector": ["detect", "hall.csv", "--model", "My-plugin"],
    "tuner": ["tune", "hall.csv", "--horizon", "4", "--model", "linear", "--tuner", "My-plugin", "--trials", "3"],
    "source": ["plugins", "show", "My-plugin"],
    "format": ["inspect", "hall.log"],
    "adapter": [*ON_A_BACKBONE, "--set", "adapter=My-plugin"],
    "backbone": [*ON_A_BACKBONE, "--set", "backbone=My-plugin"],
}
RUN_ALL = (
    "import json, sys, rackcast._cli\nfor arguments in json.loads(sys.argv[1]):\n"
    "    try: rackcast._cli.main(arguments)\n    except SystemExit as stop: assert not stop.code, arguments"
)


def code_blocks(page, language="python"):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("kind", USES)
def test_generated_plugin_installs_conforms_and_is_usable(cli, tmp_path, kind):
    assert cli("plugins", "new", "My-plugin", "--kind", kind, "--out", tmp_path / "source").code == 0
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-build-isolation"]
    subprocess.run([*pip, "--target", tmp_path / "site", tmp_path / "source"], check=True)
    sensors(120).to_csv(tmp_path / "hall.csv")
    (tmp_path / "hall.log").write_text("# My-plugin log\n2025-03-18 | fan | 1\n2025-03-19 | fan | 2\n")
    commands = [["plugins", "list"], ["plugins", "check", "My-plugin"], USES[kind]]
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    done = subprocess.run(
        [sys.executable, "-c", RUN_ALL, json.dumps(commands)],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert re.search(rf"{kind} +My-plugin +rackcast_my_plugin +ok", done.stdout)
    assert "passed, 0 failed" in done.stdout
    assert ("The format is My-plugin." in done.stdout) == (kind == "format")
    if kind == "tuner":  # the quickest suite shows that the generated tests run too
        subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path / "source", env=environment, check=True)


def test_tutorial_shows_the_generated_forecaster_in_at_most_40_lines(cli, tmp_path):
    cli("plugins", "new", "mlp", "--out", tmp_path / "source")
    model, plugin, *_ = code_blocks("writing-a-plugin.md")
    assert model == (tmp_path / "source/rackcast_mlp/model.py").read_text()
    assert plugin == (tmp_path / "source/rackcast_mlp/plugin.py").read_text()
    assert len(model.splitlines()) <= 40


def test_hook_reference_is_a_working_plugin(install, cli):
    host = install("reference", "reference", *code_blocks("hooks.md"))
    assert {one.status for one in host.listings} == {"ok"}
    done = cli("plugins", "check", "hasty")
    assert (done.code, "warned" in done.out) == (0, False), done.out


@pytest.mark.parametrize(
    ("name", "hint"), [("naive", "already has"), ("../up", "cannot name"), ("fine", "not an empty folder")]
)
def test_new_refuses_a_bad_name_and_never_overwrites(cli, tmp_path, name, hint):
    (tmp_path / "README.md").write_text("mine")
    done = cli("plugins", "new", name, "--out", tmp_path)
    assert (done.code, [path.name for path in tmp_path.iterdir()]) == (2, ["README.md"])
    assert hint in done.err


@pytest.mark.parametrize(
    ("name", "check", "remedy"),
    [
        ("Peeks", "sees_nothing_past_the_origin", "Read only the rows before"),
        ("IgnoresSeed", "same_seed_gives_same_forecast", "generator seeded"),
        ("IgnoresUpdate", "update_moves_the_forecast", "Forecast from the history given"),
        ("LosesWeights", "survives_the_registry", "_get_state"),
        ("IgnoresTimeLimit", "keeps_its_time_limit", "deadline"),
        ("StrandsATensor", "keeps_tensors_on_one_device", "register_buffer"),
    ],
)
def test_each_flaw_is_caught_with_its_remedy_by_a_check_that_a_sound_model_passes(fakes, name, check, remedy):
    sound, flawed = (
        next(one for one in conformance_checks(model) if str(one).endswith(check)) for model in ("tiny", name)
    )
    sound()
    with pytest.raises(ConformanceError, match=remedy):
        flawed()


def test_adapter_that_trains_its_backbone_is_caught(install, cli):
    source = """
import peft
from rackcast.adapters import Adapter
from rackcast.plugins import *
RACKCAST_API = 1
class Thaws(Adapter):
    def adapt(self, backbone, *, channels):
        return peft.get_peft_model(backbone, peft.LoraConfig(target_modules=["q_proj"])).requires_grad_()
@hookimpl
def rackcast_adapters(): return [Spec(name="thaws", summary="", target="thaws:Thaws")]
"""
    install("thaws", "thaws", source)
    done = cli("plugins", "check", "thaws")
    assert done.code == 1
    assert re.search(r"failed +adapter:thaws:leaves_the_backbone_frozen\s+Training changed the backbone", done.out)


@pytest.mark.parametrize("check", conformance_checks("toy"), ids=str)
def test_toy_backbone_conforms(check):
    check()
