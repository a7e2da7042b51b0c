import subprocess
import sys

import numpy as np
import pytest
import torch
from peft import PeftModel, get_peft_model

import rackcast
from rackcast import InputError
from rackcast.testing import ToyBackbone
from rackcast_losec import LagLlama, LoraAdapter, LosecAdapter, LosecConfig

WINDOWS = torch.randn(2, 64, 3, generator=torch.Generator().manual_seed(0))

RELOAD = """
import sys, torch
from peft import PeftModel
from rackcast_losec import LagLlama

for folder in sys.argv[1:]:
    model = PeftModel.from_pretrained(LagLlama(), folder, adapter_name="hall_b").eval()
    windows, expected = torch.load(f"{folder}/expected.pt")
    torch.testing.assert_close(model(windows), expected, atol=1e-6, rtol=0)
"""


def trained(model):
    optimiser = torch.optim.AdamW([weight for weight in model.parameters() if weight.requires_grad], lr=0.01)
    for _ in range(3):
        optimiser.zero_grad()
        model.train()(WINDOWS).square().mean().backward()
        optimiser.step()
    return model.eval()


def config_for(channels, steps, **settings):
    return LosecAdapter(**settings).adapt(ToyBackbone(lookback=steps), channels=channels).peft_config["default"]


@pytest.mark.parametrize("name", ["losec", "lora"])
def test_training_leaves_the_backbone_bit_identical(name):
    backbone = LagLlama()
    before = [(weight, weight.detach().clone()) for weight in backbone.parameters()]
    model = trained(rackcast.adapter(name).adapt(backbone, channels=3))
    assert all(torch.equal(weight, copy) for weight, copy in before)
    assert not torch.allclose(model(WINDOWS), LagLlama()(WINDOWS), atol=1e-3)


def test_adapters_reload_in_a_new_process_under_another_name(tmp_path):
    folders = [tmp_path / "losec", tmp_path / "lora"]
    for folder in folders:
        model = trained(rackcast.adapter(folder.name).adapt(LagLlama(), channels=3))
        model.save_pretrained(folder)
        with torch.no_grad():
            torch.save((WINDOWS, model(WINDOWS)), folder / "expected.pt")
    reloaded = subprocess.run([sys.executable, "-c", RELOAD, *folders], capture_output=True, text=True)
    assert reloaded.returncode == 0, reloaded.stderr


def test_config_alone_makes_a_peft_model_that_reports_its_type():
    model = get_peft_model(LagLlama(), LosecConfig(channels=3, steps=4, width=64))
    assert model.get_model_status().peft_types == {"default": "LOSEC"}
    assert all("losec_" in name for name, weight in model.named_parameters() if weight.requires_grad)


def test_disabling_or_unloading_gives_the_backbone_back():
    model, plain = trained(LosecAdapter().adapt(LagLlama(), channels=3)), LagLlama().requires_grad_(False)
    with model.disable_adapter():
        assert torch.equal(model(WINDOWS), plain(WINDOWS))
    assert torch.equal(model.unload()(WINDOWS), plain(WINDOWS))


@pytest.mark.filterwarnings("ignore:Found missing adapter keys")
def test_one_backbone_switches_between_two_adapters(tmp_path):
    expected = {}
    for hall in ("a", "b"):
        model = trained(LosecAdapter().adapt(LagLlama(), channels=3))
        model.save_pretrained(tmp_path / hall)
        expected[hall] = model(WINDOWS)
    both = PeftModel.from_pretrained(LagLlama(), tmp_path / "a", adapter_name="a")
    both.load_adapter(tmp_path / "b", adapter_name="b")
    for hall in ("b", "a"):
        both.set_adapter(hall)
        assert torch.equal(both.eval()(WINDOWS), expected[hall])


@pytest.mark.parametrize(
    ("settings", "clusters"),
    [({}, 5), ({"cluster_ratio": 0}, 1), ({"cluster_ratio": 1}, 10), ({"clusters": 3}, 3), ({"clusters": 64}, 10)],
)
def test_clusters_follow_the_ratio_unless_their_number_is_given(settings, clusters):
    assert config_for(10, 4, **settings).clusters == clusters


@pytest.mark.parametrize(
    ("steps", "settings", "patching"),
    [(4, {}, (2, 1)), (1, {}, (1, 1)), (24, {"patch_size": np.int64(8)}, (8, 4)), (3, {"patch_size": 8}, (3, 2))],
)
def test_patches_overlap_by_half_and_fit_the_horizon(steps, settings, patching):
    config = config_for(2, steps, **settings)
    assert (config.patch_size, config.stride) == patching


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("losec", {"cluster_ratio": 1.5}, "'cluster_ratio' should be less than or equal to 1; got 1.5"),
        ("losec", {"attention": "all"}, "'attention' should be 'both', 'time', 'channel' or 'none'"),
        ("losec", {"patch_size": 2, "stride": 3}, "leaves gaps between patches"),
        ("losec", {"lead_rows": 1}, "One row shows no change"),
        ("lora", {"r": 0}, "'r' should be greater than 0"),
    ],
)
def test_bad_setting_is_named(name, settings, message):
    with pytest.raises(InputError, match=message):
        rackcast.adapter(name, **settings)


def test_lora_changes_the_attention_projections_at_the_given_rank():
    model = LoraAdapter(r=2).adapt(LagLlama(), channels=1)
    layers, projections, width = 3, 4, 64
    assert model.get_nb_trainable_parameters()[0] == layers * projections * 2 * (2 * width)


def test_lora_names_the_layers_there_are_when_a_target_is_unknown():
    with pytest.raises(InputError, match=r"no linear layer 'qproj'.*Did you mean 'q_proj'"):
        LoraAdapter(target_modules=["qproj"]).adapt(ToyBackbone(), channels=1)
