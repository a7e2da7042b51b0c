import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.naive import NaiveForecaster

import rackcast
from rackcast.counters import EnergyForecaster
from samples import sensors

FH = [1, 2, 3, 4]
Y = sensors(600)


def fitted(name="linear", rows=Y[:400], **settings):
    return rackcast.forecaster(name, **settings).fit(rows, fh=FH)


@pytest.fixture
def registry():
    """hall:1 learnt the real rows, and hall:2 noise."""
    registry = rackcast.Registry()
    registry.save("hall", fitted())
    registry.save("hall", fitted(rows=Y[:450].sample(frac=1, random_state=0).set_axis(Y.index[:450])))
    return registry


def test_versions_are_scored_as_stored_on_rows_that_none_has_seen(registry):
    result = rackcast.compare(["hall:2", "hall@champion"], Y, registry=registry)
    assert list(result.scores.index) == ["hall@champion", "hall:2"]
    assert (result.version.ref, result.scores["could_be_chance"].tolist()) == ("hall:1", [True, False])
    origins = np.arange(450, 597)
    truth = np.stack([Y.to_numpy()[origin : origin + 4] for origin in origins])
    errors = np.abs(truth - registry.load("hall:1").forecast_origins(Y, origins)).mean(axis=(0, 1))
    assert result.by_channel.loc["hall@champion", "mae"].tolist() == pytest.approx(errors, rel=1e-4)
    assert (len(registry.versions("hall")), registry.runs.find()) == (2, [])
    assert "unlikely to be chance" in result.to_html()


def test_file_of_only_the_new_rows_gives_the_same_errors():
    models = {"old": fitted(), "naive": fitted("seasonal-naive")}
    whole, new = (rackcast.compare(models, rows).scores["mae"].tolist() for rows in (Y, Y[400:]))
    assert new == pytest.approx(whole, rel=0.02)


def test_equal_models_and_few_rows_could_be_chance(registry):
    assert rackcast.compare([fitted(), fitted(rows=Y[1:400])], Y).scores["could_be_chance"].all()
    few = rackcast.compare(registry.versions("hall"), Y[:460], registry=registry)
    assert (few.scores["could_be_chance"].all(), "telling takes 5 horizons" in str(few)) == (True, True)


def test_foreign_and_energy_models_are_compared_too():
    foreign = NaiveForecaster(sp=24).fit(Y[:400], fh=FH)
    scores = rackcast.compare({"ours": fitted("seasonal-naive", period=24), "theirs": foreign}, Y, origins=8).scores
    assert scores["mae"]["theirs"] == pytest.approx(scores["mae"]["ours"])
    meter = Y[["temp"]].cumsum()
    models = {name: EnergyForecaster(forecaster=name).fit(meter[:400], fh=FH) for name in ("naive", "linear")}
    scores = rackcast.compare(models, meter, origins=8).scores
    assert (scores.index[0], scores["mae"].max() < 3) == ("linear", True)


def test_energy_model_finds_its_covariate_of_text():
    rows = Y[["temp"]].cumsum().assign(mode=np.where(Y.index.hour < 8, "night", "day"))
    model = rackcast.forecast(rows[:400], 4, model="linear", counter="temp", covariate="mode").model
    assert rackcast.compare([model], rows, origins=8).scores["vs_naive"].iloc[0] < 1


@pytest.mark.parametrize(
    ("rows", "hint"),
    [(Y[:450], "hall:2 has seen the rows"), (Y[["temp"]], "needs the column 'power'"), (Y[::2], "learnt steps of 1 h")],
    ids=["seen", "column", "step"],
)
def test_rows_that_allow_no_comparison_are_refused(registry, rows, hint):
    with pytest.raises(rackcast.InputError, match=hint):
        rackcast.compare(["hall:1", "hall:2"], rows, registry=registry)


def test_command_compares_and_best_ranks_every_version_on_given_rows(registry, cli, tmp_path):
    Y.to_csv(file := tmp_path / "hall.csv")
    registry.save("hall", rackcast.detector("rules").fit(Y))
    assert cli("models", "compare", "hall:2", "hall:1", "--on", file, "--json").json["best"] == "hall:1"
    done = cli("models", "best", "hall", "--on", file)
    assert (done.out, "hall:3 is a detector" in done.err) == ("hall:1\n", True)


def test_best_says_which_versions_it_left_out():
    registry = rackcast.Registry()
    for model, rows in (("linear", Y[:-1]), ("naive", Y)):
        rackcast.forecast(rows, 4, model=model, name="hall", registry=registry)
    registry.save("hall", fitted())
    with pytest.warns(
        rackcast.RackcastWarning, match=r"hall:3 \(it has no backtest\), hall:1 \(tested on other rows, at 0\."
    ):
        assert registry.best("hall").ref == "hall:2"


def test_backtest_of_a_trained_model_points_to_compare(registry):
    with pytest.warns(rackcast.RackcastWarning, match="good is already fitted.*compare"):
        rackcast.backtest(Y, 4, {"good": fitted()})
    for stored in ("hall:1", "hall", registry.resolve("hall")):
        with pytest.raises(rackcast.InputError, match="compare"):
            rackcast.backtest(Y, 4, [stored])


def test_challenge_takes_a_model_a_reference_or_a_version(registry):
    auto = fitted("auto", Y, models=["linear"], registry=registry)
    verdicts = {
        auto.challenge(champion) for champion in ("hall:2", registry.resolve("hall:2"), registry.load("hall:2"))
    }
    assert [verdict.promote for verdict in verdicts] == [True]
    with pytest.raises(rackcast.InputError, match="must be a fitted model"):
        auto.challenge(rackcast.forecaster("naive"))


def test_stored_model_does_not_fill_a_year_of_missing_seconds():
    rows = sensors(600, freq="5s")
    model = fitted(rows=rows)
    later = rows.set_axis(rows.index + pd.Timedelta(days=365))
    expected = model.forecast_origins(later, [600])[0]
    assert model.update(later, update_params=False).predict().to_numpy() == pytest.approx(expected, rel=1e-4)
    assert len(model._histories[()]) < 5000
