import datetime
import io
import warnings

import pandas as pd
import pytest

import rackcast
from samples import sensors


@pytest.fixture(autouse=True)
def hall(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sensors().to_csv("hall.csv")


def test_python_and_the_command_line_give_the_same_table_and_words(cli):
    done = cli("forecast", "hall.csv", "--horizon", "6h", "--model", "linear", "--seed", 0, "--registry", "cli.db")
    result = rackcast.forecast("hall.csv", horizon="6h", model="linear", seed=0, registry="python.db")
    assert result.to_csv() == done.out
    assert list(result.table) == list(pd.read_csv(io.StringIO(done.out)))
    assert [line for line in result.summary if line not in done.err and "takes about" not in line] == []
    assert (result.version.ref, list(result.scores.index)) == ("hall:1", ["linear", "naive"])
    assert "Forecast of hall" in result.to_html()


def test_nothing_is_stored_without_a_registry(tmp_path):
    forecast = rackcast.forecast(sensors(), datetime.timedelta(hours=2), model="naive", name="hall", target="temp")
    found = rackcast.detect("hall.csv", model="rules", name="hall-detector")
    tuned = rackcast.tune("hall.csv", 2, model="linear", tuner="random", trials=2)
    assert (forecast.version, found.version, tuned.version) == (None, None, None)
    assert (len(forecast.table), len(found.table), len(tuned.trials)) == (2, 400, 2)
    assert [path.name for path in tmp_path.iterdir()] == ["hall.csv"]
    for result in (forecast, found, tuned):
        assert "in no registry" in str(result)
        assert result.to_html().startswith("<!")


def test_limits_on_choosing_are_not_passed_over_in_silence_for_a_trained_model():
    model = rackcast.forecaster("naive").fit(sensors(), fh=[1, 2])
    assert "change nothing" in rackcast.forecast(sensors(), model=model, max_latency="1ms").warnings[0]


def test_model_is_the_one_that_made_the_table_though_the_champion_stays():
    registry = rackcast.Registry()
    rackcast.forecast(sensors()[:300], 4, model="linear", name="hall", registry=registry)
    result = rackcast.forecast("hall.csv", 4, model="naive", registry=registry)
    assert (result.version.label, registry.resolve("hall").number) == ("hall:2", 1)
    assert result.model.predict().to_numpy().ravel().tolist() == result.table["forecast"].tolist()


def test_trained_model_may_be_a_reference_a_version_or_itself_and_is_left_unchanged():
    first = rackcast.forecast(sensors()[:300], 4, model=rackcast.forecaster("linear"), registry=rackcast.Registry())
    tables = [rackcast.forecast("hall.csv", model=model).table for model in ("frame:1", first.version, first.model)]
    for table in tables:
        pd.testing.assert_frame_equal(table, tables[0], rtol=1e-5)
    assert tables[0]["time"].min() > sensors().index[-1] > first.model.cutoff[0]


def test_every_warning_of_the_command_line_is_given_and_kept(cli):
    rows = sensors()
    pd.concat([rows, rows[:3] + 1]).to_csv("hall.csv")
    printed = cli("forecast", "hall.csv", "--horizon", "90min", "--model", "naive").err
    expected = [line.removeprefix("warning: ") for line in printed.splitlines() if line.startswith("warning: ")]
    with pytest.warns(rackcast.RackcastWarning) as said:
        rackcast.forecast("hall.csv", "90min", model="naive")
    with warnings.catch_warnings(action="ignore"):
        kept = rackcast.forecast("hall.csv", "90min", model="naive").warnings
    assert len(expected) >= 2
    assert [str(warning.message) for warning in said] == kept == expected


def test_detect_gives_the_tables_that_the_command_writes(cli):
    sensors().assign(temp=lambda rows: rows["temp"].mask(rows.index == rows.index[350], 90)).to_csv("hall.csv")
    cli("detect", "hall.csv", "--model", "neighbours", "--out", "scores.csv", "--events", "events.csv")
    result = rackcast.detect("hall.csv", model="neighbours")
    for table, written in ((result.table, pd.read_csv("scores.csv")), (result.events, pd.read_csv("events.csv"))):
        assert (list(table), len(table)) == (list(written), len(written))
    assert result.events.nlargest(1, "severity")["channels"].item().startswith("temp")


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"traget": "temp"}, "Did you mean 'target'"),
        ({"budget": -1}, "not a length of time"),
        ({"horizon": 0}, "neither steps"),
    ],
)
def test_bad_keyword_is_refused_with_its_remedy(options, hint):
    with pytest.raises(rackcast.InputError, match=hint):
        rackcast.forecast("hall.csv", **{"horizon": 2, **options})


def test_backtest_takes_a_file_and_the_options_of_its_command():
    from_file = rackcast.backtest("hall.csv", "4h", model="linear", target="temp", budget="60s")
    from_frame = rackcast.backtest(sensors()[["temp"]], 4, ["linear"])
    assert from_file.scores["score"].tolist() == pytest.approx(from_frame.scores["score"].tolist())


def test_plugins_are_listed_as_the_command_lists_them(cli):
    assert rackcast.list_plugins() == cli("plugins", "list", "--json").json
    assert {plugin["name"] for plugin in rackcast.list_plugins("tuner")} == {"nioa", "random", "tpe"}
    assert rackcast.list_plugins(name="nioa")[0]["settings"]["agents"] == 6
