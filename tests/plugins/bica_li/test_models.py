import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import average_precision_score

import rackcast
from rackcast import InputError, RackcastWarning
from rackcast_bica_li import BiCALIDetector, BiCALIForecaster
from rackcast_bica_li._examples import Examples
from rackcast_bica_li._faults import inject_faults
from rackcast_bica_li._settings import NetworkSettings

SMALL = {"context_length": 12, "lstm_size": 8, "width": 16, "batch_size": 32, "learning_rate": 0.01}


def sensors(rows=1500):
    rng = np.random.default_rng(0)
    day = np.sin(2 * np.pi * np.arange(rows)[:, None] / 24 + np.arange(3))
    values = np.array([20, 5, 800]) + np.array([2, 1, 50]) * (day + rng.normal(0, 0.1, (rows, 3)))
    return pd.DataFrame(values, pd.date_range("2025-01-06", periods=rows, freq="h"), ["temp", "power", "fan"])


@pytest.fixture(scope="module")
def rows():
    return sensors().assign(energy=lambda frame: frame["power"].cumsum())


@pytest.fixture(scope="module")
def fitted(rows):
    return BiCALIDetector(**SMALL, horizon=4, max_steps=200, new_normal_after="4d").fit(rows[:1000])


def test_without_labels_it_marks_all_of_a_fault_longer_than_its_window_and_blames_the_sensor(fitted, rows):
    later = rows[1000:].copy()
    later.iloc[200:260, 0] += 5
    found = fitted.detect(later)
    assert found.alarms.iloc[200:260].mean() > 0.9
    assert found.blame.iloc[200:260].sum().idxmax() == "temp"


def test_an_ever_rising_counter_brings_no_false_alarms(fitted, rows):
    assert fitted.detect(rows[1000:]).alarms.mean() <= 0.02


def test_the_detectors_network_forecasts_from_the_last_row_in_the_sensors_units(fitted, rows):
    forecaster, truth = fitted.as_forecaster(), rows[1000:1004]
    assert forecaster.network_ is fitted.network_
    assert ((forecaster.predict() - truth).abs().mean() < (rows.iloc[999] - truth).abs().mean()).all()


def test_a_stored_detector_scores_a_stream_and_its_forecaster_follows(fitted, rows):
    with rackcast.Registry() as registry:
        loaded = registry.load(registry.save("hall", fitted).ref)
    scores = []
    for row in range(1000, 1008):
        scores.append(loaded.transform_scores(rows[row : row + 1]).item())
        loaded.update(rows[row : row + 1])
    np.testing.assert_allclose(scores, fitted.transform_scores(rows)[1000:1008], rtol=1e-2)
    assert loaded.as_forecaster().predict().index[0] == rows.index[1008]


def test_one_percent_of_labels_teach_it_which_of_two_equally_rare_patterns_is_a_fault():
    rows, place = sensors(3000), np.arange(3000) % 300
    labels, harmless = np.isin(place, [100, 101, 102]), np.isin(place, [200, 201, 202])
    rows["temp"] += 3 * labels
    rows["power"] += 3 * harmless

    def precision(given):
        model = BiCALIDetector(**SMALL, smoothing=1, max_steps=200).fit(rows[:2100], given)
        return average_precision_score(labels[2100:], model.transform_scores(rows[2100:]))

    assert precision(labels[:2100]) > max(0.8, precision(None) + 0.2)


@pytest.mark.parametrize(
    "switch",
    [{name: False} for name in ("cross_attention", "uncertainty_weighting", "shortcut")]
    + [{"branches": "lstm"}, {"branches": "informer"}],
)
def test_each_ablation_removes_weights_and_changes_the_scores(switch):
    rows = sensors(120)
    full, ablated = (BiCALIDetector(**SMALL, max_steps=8, **settings).fit(rows) for settings in ({}, switch))
    assert len(list(ablated.network_.parameters())) < len(list(full.network_.parameters()))
    assert not np.array_equal(full.transform_scores(rows), ablated.transform_scores(rows))


def test_the_paper_preset_has_the_sizes_of_its_table_2():
    lstm, informer = BiCALIDetector(preset="paper", max_steps=0).fit(sensors(300)).network_.encoders
    assert (lstm.lstm.num_layers, lstm.lstm.hidden_size, lstm.lstm.bidirectional) == (2, 64, True)
    assert (len(informer.layers), informer.embed.out_features, informer.layers[0].attention.heads) == (3, 128, 4)


def test_the_oddness_adds_two_inputs_for_each_channel_and_two_for_all():
    with_it, without = (
        BiCALIDetector(**SMALL, max_steps=0, oddness=oddness).fit(sensors(120)).network_.encoders[0].lstm.input_size
        for oddness in (True, False)
    )
    assert with_it - without == 2 * 3 + 2


def test_the_paper_preset_learns_from_labels_alone_and_scores_by_its_classifier(monkeypatch):
    rows, labels, drawn, draw = sensors(300), np.arange(300) % 100 > 90, [], Examples.draw

    def recording(self, *arguments):
        drawn.append(self._lesson)
        return draw(self, *arguments)

    monkeypatch.setattr(Examples, "draw", recording)
    model = BiCALIDetector(preset="paper", **SMALL, max_steps=2).fit(rows, labels)
    assert [lesson[1:] for lesson in drawn] == [((0, 0), 0, False)] * 2
    assert not model.network_.shortcut
    with torch.no_grad():
        model.network_.classification.weight.zero_()
        model.network_.classification.bias.fill_(np.log(9))
    np.testing.assert_allclose(model.transform_scores(rows + 100), 3, rtol=1e-5)


def test_the_paper_preset_without_labels_warns_and_injects_faults():
    with pytest.warns(RackcastWarning, match="so it injects faults"):
        model = BiCALIDetector(preset="paper", **SMALL, max_steps=1).fit(sensors(120))
    assert model.injection_["faults"] == 0.35


def test_a_paper_preset_that_was_stored_in_format_1_keeps_its_shortcuts_and_its_scores(monkeypatch):
    rows, stored = sensors(120), NetworkSettings._get_settings
    model = BiCALIDetector(preset="paper", **SMALL, max_steps=3, shortcut=True, oddness=True, scoring="both").fit(rows)
    with rackcast.Registry() as registry:
        with monkeypatch.context() as former:
            former.setattr(NetworkSettings, "format_version", 1)
            former.setattr(
                NetworkSettings,
                "_get_settings",
                lambda self: {k: v for k, v in stored(self).items() if k not in ("shortcut", "oddness", "scoring")},
            )
            ref = registry.save("hall", model).ref
        pd.testing.assert_series_equal(registry.load(ref).transform_scores(rows), model.transform_scores(rows))


def test_the_forecaster_learns_a_cycle_and_a_schedule_that_is_known_ahead():
    rows = sensors(900)
    schedule = pd.DataFrame({"boost": np.random.default_rng(1).integers(0, 2, 900).astype(float)}, rows.index)
    y = rows[["temp"]].add(3 * schedule["boost"], axis="index")
    model = BiCALIForecaster(**SMALL, known_ahead=["boost"], max_steps=200).fit(y[:800], schedule[:800], fh=[1, 2, 3])
    origins = np.arange(800, 897)
    errors = model.forecast_origins(y, origins, schedule) - y.to_numpy()[origins[:, None] + np.arange(3)]
    assert np.abs(errors).mean() < 0.8  # ignoring the schedule costs 1.5


def test_an_injected_fault_is_labelled_only_if_it_reaches_the_last_row():
    faulty, lasting = inject_faults(np.zeros((500, 16, 4), np.float32), np.random.default_rng(0))
    np.testing.assert_array_equal(faulty[:, -1].any(axis=1), lasting > 0)
    assert faulty.any(axis=(1, 2)).all()


def test_heads_must_divide_the_width():
    with pytest.raises(InputError, match="multiple of heads"):
        BiCALIForecaster(width=10, heads=4)


def test_a_sensor_that_starts_after_training_changes_no_score():
    rows = pd.DataFrame(np.random.default_rng(0).normal([20, 800], 1, (300, 2)), columns=["temp", "fan"])
    without = rows.assign(fan=np.nan)
    model = BiCALIDetector(**BiCALIDetector.get_test_params()[0]).fit(without[:200])
    pd.testing.assert_series_equal(model.transform_scores(rows[200:]), model.transform_scores(without[200:]))
