"""The graphs' part of the HTML report."""

from collections.abc import Hashable, Iterator, Mapping

import pandas as pd
from matplotlib.figure import Figure

from rackcast.errors import InputError
from rackcast.plugins import ReportSection, name_ticks

from ._forecaster import MSESTGNNForecaster

_STRONGEST = 12
_MOST_SERIES = 4
_MOST_WHAT_IFS = 8
_STEPS_TO_SETTLE = 100
_MAPS_PER_ROW = 3
_MAP_INCHES = 3.2
_FAINT = 0.5
"""The colour scale reaches at least this far, so that a graph with nothing in it looks empty."""


def graph_sections(model: MSESTGNNForecaster) -> list[ReportSection]:
    """Heat maps, the strongest influences and what-ifs, for the first few series. A model without edges has none."""
    keys = list(model.scalings_)[:_MOST_SERIES]
    sections = (section(model, series) for series in keys for section in (_graphs, _what_ifs))
    return [section for section in sections if section is not None]


def _graphs(model: MSESTGNNForecaster, series: tuple[object, ...]) -> ReportSection | None:
    edges = model.edges(series=series)
    if edges.empty:
        return None
    now, last = model.adjacency(series=series), model.adjacency(model.horizon_, series=series)
    figures = [_heat_maps({"Now": now, f"At step {model.horizon_}": last})]
    factors = sorted(edges["factor"].unique())
    if len(factors) > 1:
        figures.append(_heat_maps({f"Factor {n}, now": model.adjacency(factor=n, series=series) for n in factors}))
    return ReportSection(
        title="Which channels influence which" + _place(series),
        text=" ".join(_notes(model)),
        figures=figures,
        tables=[_strongest(edges)],
    )


def _what_ifs(model: MSESTGNNForecaster, series: tuple[object, ...]) -> ReportSection | None:
    """For the auxiliaries of the channels with the strongest edges out, and then for the shared covariates."""
    if model.response_ is None or (edges := model.edges(series=series)).empty:
        return None
    spreads = model._covariate_spreads(series)
    matched = [column for source in edges["source"].unique() for column in model.auxiliaries_[source]]
    columns = [column for column in dict.fromkeys([*matched, *spreads]) if column is not None][:_MOST_WHAT_IFS]
    rows = [row for column in columns if (row := _what_if(model, series, column, float(f"{spreads[column]:.1g}")))]
    if not rows:
        return None
    return ReportSection(
        title="What if a covariate were raised" + _place(series),
        text=(
            f"Each row raises one covariate by about its standard deviation, and gives the two channels that have "
            f"moved most by step {model.horizon_}, in their own units. The other covariates go on as they would have. "
            "The answers are learnt from how the readings went together, and not from a trial. Those on which the two "
            "halves of the training rows disagree are left out."
        ),
        tables=[pd.DataFrame(rows, columns=["Covariate", "Raised by", "Moves most", "By", "Next most", "Next by"])],
    )


def _what_if(model: MSESTGNNForecaster, series: tuple[object, ...], column: Hashable, amount: float) -> list[object]:
    try:
        effects, is_settled = model._effects({column: amount}, series)
    except InputError:  # It never moved.
        return []
    last = effects.iloc[-1]
    most = (last.abs() / model._scaling(series).spread).nlargest(2).index
    moved = [cell for channel in most for cell in (channel, float(f"{last[channel]:.2g}"))]
    return [column, amount, *moved] if is_settled else []


def _place(series: tuple[object, ...]) -> str:
    return f" in {'/'.join(map(str, series))}" if series else ""


def _strongest(edges: pd.DataFrame) -> pd.DataFrame:
    """The strongest pairs, each with the factor that links it most."""
    pairs = edges.drop_duplicates(["source", "target"]).head(_STRONGEST).reset_index(drop=True)
    return pairs.round({"weight": 2}).set_axis(["From", "To", "Main factor", "Weight"], axis=1)


def _notes(model: MSESTGNNForecaster) -> Iterator[str]:
    yield (
        "A dark cell means that the channel of its column helps to forecast the channel of its row. Weights run "
        "from 0 to 1, and a pair may be linked by several factors. An edge is a lead to follow up, not proof of "
        "a cause: an unmeasured influence on both channels makes one too."
    )
    if (steps := model.training_log_["best_step"]) < _STEPS_TO_SETTLE:
        yield f"These graphs had only {steps} training steps, so they may show little more than where they started."
    if model.covariates_:
        owned = {column for columns in model.auxiliaries_.values() for column in columns} - {None}
        shared = len(model.covariates_) - len(owned)
        yield f"Covariates matched to a channel: {len(owned)}; shared by all channels: {shared}."


def _heat_maps(graphs: Mapping[str, pd.DataFrame]) -> Figure:
    """Maps side by side, on one colour scale."""
    columns = min(len(graphs), _MAPS_PER_ROW)
    rows = -(-len(graphs) // columns)
    figure = Figure(figsize=(_MAP_INCHES * columns + 1.6, _MAP_INCHES * rows + 1), layout="compressed")
    highest = max(_FAINT, *(graph.to_numpy().max() for graph in graphs.values()))
    for number, (title, graph) in enumerate(graphs.items()):
        axes = figure.add_subplot(rows, columns, number + 1)
        image = axes.imshow(graph.to_numpy(), cmap="Blues", vmin=0, vmax=highest, interpolation="none")
        name_ticks(axes.xaxis, graph.columns, rotation=90)
        name_ticks(axes.yaxis, graph.index)
        axes.tick_params(length=0, labelleft=number % columns == 0)
        axes.set(title=title, xlabel="from", ylabel="" if number % columns else "to")
    figure.colorbar(image, ax=figure.axes, label="weight")
    return figure
