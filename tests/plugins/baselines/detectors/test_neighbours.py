import numpy as np
import pandas as pd
import pytest

from rackcast import RackcastWarning
from rackcast.simulation import simulate_hall
from rackcast_baselines import NeighboursDetector


@pytest.fixture
def rows():
    """A fan that follows the load along a curve."""
    rng = np.random.default_rng(0)
    load = rng.uniform(-1, 1, 1200)
    return pd.DataFrame({"load": load, "fan": load**2 + rng.normal(0, 0.02, 1200)})


def test_it_finds_a_combination_that_is_new_though_each_reading_is_usual(rows):
    rows.iloc[1100:1105] = [0.0, 0.5]
    assert NeighboursDetector().fit(rows[:1000]).transform_scores(rows[1000:]).idxmax() in range(1100, 1105)


def test_a_fault_in_the_training_rows_does_not_vouch_for_itself(rows):
    rows.iloc[500:510] = [0.0, 0.8]
    assert NeighboursDetector().fit(rows).transform_scores(rows).idxmax() in range(500, 510)


def test_other_rows_that_share_the_training_row_numbers_are_scored_as_new(rows):
    model, later = NeighboursDetector().fit(rows[:600]), rows[800:]
    np.testing.assert_allclose(model.transform_scores(later.reset_index(drop=True)), model.transform_scores(later))


def test_labelled_faults_are_no_neighbours(rows):
    labels = np.arange(1200) % 300 < 10
    rows[labels] = [0.0, 0.8]
    repeat = pd.DataFrame({"load": [0.0], "fan": [0.8]}, index=[5000])
    assert NeighboursDetector().fit(rows, labels).detect(repeat).alarms.item()
    assert not NeighboursDetector().fit(rows).detect(repeat).alarms.item()


def test_a_silent_sensor_raises_no_alarms(rows):
    later = rows[1000:].assign(fan=np.nan)
    assert NeighboursDetector().fit(rows[:1000]).detect(later).alarms.mean() <= 0.02


@pytest.mark.parametrize("rate", [0.01, 0.05])
def test_false_alarms_in_a_simulated_hall_are_within_twice_the_rate(rate):
    frame = simulate_hall(days=21, faults=0).frame
    found = NeighboursDetector(false_alarm_rate=rate).fit(frame[:2016]).detect(frame[2016:])
    assert 0 < found.alarms.mean() <= 2 * rate


def test_fewer_rows_than_channels_are_warned_of():
    with pytest.warns(RackcastWarning, match="only 60 normal rows for 80 channels"):
        NeighboursDetector().fit(pd.DataFrame(np.random.default_rng(0).normal(size=(60, 80))))
