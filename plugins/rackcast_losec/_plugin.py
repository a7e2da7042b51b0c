"""What this plugin offers."""

from typing import Any

from rackcast.plugins import Choice, Float, ReportSection, Spec, hookimpl

RACKCAST_API = 2

_LOSEC = (
    "Sun, Zhou, Cheng, Li, Xue, Zhang and Xu, "
    "LOSEC: Local Semantic Capture Empowered Large Time Series Model for IoT-Enabled Data Centers"
)


@hookimpl
def rackcast_forecasters() -> list[Spec]:
    return [
        Spec(
            name="plag-llama",
            summary="A pretrained Lag-Llama, zero-shot or fine-tuned",
            target="rackcast_losec:PlagLlamaForecaster",
            capabilities=("gpu", "zero-shot", "pretrain"),
            cost="cheap",
            search_space={"context_length": Choice((8, 16, 32, 64)), "adapter": Choice((None, "lora"))},
            citation=_LOSEC,
        ),
        Spec(
            name="losec",
            summary="A frozen backbone with attention over time patches and channel clusters",
            target="rackcast_losec:LosecForecaster",
            capabilities=("gpu", "pretrain", "any-backbone"),
            search_space={
                "learning_rate": Float(1e-4, 5e-3, log=True),
                "cluster_ratio": Float(0.0, 1.0),
                "patch_size": Choice((None, 4, 8, 16)),
                "attention": Choice(("both", "time", "channel", "none")),
            },
            citation=_LOSEC,
        ),
    ]


@hookimpl
def rackcast_adapters() -> list[Spec]:
    return [
        Spec(
            name="losec",
            summary="Attention over time patches and channel clusters, after the backbone",
            target="rackcast_losec:LosecAdapter",
            citation=_LOSEC,
        ),
        Spec(
            name="lora",
            summary="Low-rank changes to the backbone's linear layers",
            target="rackcast_losec:LoraAdapter",
            citation="Hu et al., LoRA: Low-Rank Adaptation of Large Language Models, 2021",
        ),
    ]


@hookimpl
def rackcast_backbones() -> list[Spec]:
    return [
        Spec(
            name="lag-llama",
            summary="A Llama decoder over lag tokens; a small pretrained one is built in",
            target="rackcast_losec:LagLlama",
            citation="Rasul et al., Lag-Llama: Towards Foundation Models for Probabilistic Time Series Forecasting",
        )
    ]


@hookimpl
def rackcast_report_sections(model: Any) -> list[ReportSection]:
    # Asked of every model, so the cheap test comes before the import.
    if not hasattr(model, "attention_maps"):
        return []
    from ._forecasting.report import report_sections

    return report_sections(model)
