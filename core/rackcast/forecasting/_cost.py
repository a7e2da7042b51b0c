"""What a forecaster says about the cost of data that it has not seen."""

from typing import NamedTuple


class DataSize(NamedTuple):
    """The data to be fitted on.

    Attributes:
        rows: Of all the series together.
        covariates: Those that are known ahead too.
        row_s: Seconds from one row to the next; None without a calendar.
    """

    rows: int
    channels: int
    covariates: int
    horizon: int
    row_s: float | None = None


class CostEstimate(NamedTuple):
    """Rough seconds on one core of a server's CPU. The registry learns how far off they are on each machine.

    Attributes:
        fit_s: For a fit, apart from its optimiser's steps.
        forecast_s: For all channels from one origin, among many.
        step_s: For one step of the optimiser, in a model that has the setting `max_steps`.
        fewest_steps: How many of those it needs to show what it can do.
    """

    fit_s: float
    forecast_s: float
    step_s: float = 0.0
    fewest_steps: int = 150
