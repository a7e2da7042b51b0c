"""The section of the HTML report about a fitted `losec`."""

from rackcast.plugins import ReportSection

from .losec import LosecForecaster


def report_sections(model: object) -> list[ReportSection]:
    if not isinstance(model, LosecForecaster) or model.attention == "none":
        return []
    title = "What moves the LOSEC forecast"
    if not (model.training_log_["best_step"] and model.kept_share_):
        text = (
            "Training gained no more than chance over the pretrained backbone, so the forecast is the backbone's own."
        )
        return [ReportSection(title=title, text=text)]
    series = next(iter(model.scalings_))
    of_series = f" of {'/'.join(map(str, series))}" if series else ""
    text = (
        f"The maps belong to the latest forecasts{of_series}. Channels that move together share a cluster. The second "
        "map swaps each channel's past for that of another time, and shows whose forecasts change. "
        "That is what the model uses, which need not be a physical link."
    )
    return [ReportSection(title=title, text=text, figures=[model.attention_maps(series).plot()])]
