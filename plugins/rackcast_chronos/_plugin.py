"""What this plugin offers."""

from rackcast.plugins import Choice, Spec, hookimpl

from ._checkpoints import BOLT, CHRONOS_2, CHRONOS_3

RACKCAST_API = 2

_CHRONOS_2 = "Ansari et al., Chronos-2: From Univariate to Universal Forecasting, 2025"


@hookimpl
def rackcast_forecasters() -> list[Spec]:
    return [
        Spec(
            name="chronos",
            summary="Amazon's pretrained Chronos-2, zero-shot or through an adapter; needs a download",
            target="rackcast_chronos:ChronosForecaster",
            capabilities=("gpu", "zero-shot", "covariates", "manual", "any-backbone"),
            search_space={"context_length": Choice((512, 1024, 2048, 4096, 8192))},
            citation=_CHRONOS_2,
        )
    ]


@hookimpl
def rackcast_backbones() -> list[Spec]:
    return [
        Spec(
            name="chronos-2",
            summary="Reads channels and covariates together; a download of 478 MB",
            target="rackcast_chronos:Chronos2",
            settings={"checkpoint": CHRONOS_2},
            capabilities=("zero-shot", "covariates"),
            citation=_CHRONOS_2,
        ),
        Spec(
            name="chronos-bolt",
            summary="Reads each channel alone, several times faster; a download of 191 MB",
            target="rackcast_chronos:ChronosBolt",
            settings={"checkpoint": BOLT},
            capabilities=("zero-shot",),
            citation="Ansari et al., Chronos: Learning the Language of Time Series, 2024",
        ),
        Spec(
            name="chronos-3",
            summary="The smallest successor of Chronos-2; a download, and untried",
            target="rackcast_chronos:Chronos3",
            settings={"checkpoint": CHRONOS_3},
            capabilities=("zero-shot", "covariates"),
        ),
    ]
