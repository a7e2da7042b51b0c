import numpy as np
import pandas as pd
import pytest

from rackcast.errors import InputError
from rackcast.simulation import simulate_hall


def test_same_seed_gives_the_same_hall():
    pd.testing.assert_frame_equal(simulate_hall(days=2).frame, simulate_hall(days=2).frame)
    assert not simulate_hall(days=2).frame.equals(simulate_hall(days=2, seed=1).frame)


def test_meter_integrates_the_cabinets_power():
    frame = simulate_hall(days=2).frame
    used = frame.filter(like="power_kw").iloc[1:].sum(axis=None) / 12
    assert np.isclose(frame["energy_kwh"].iloc[-1] - frame["energy_kwh"].iloc[0], used, rtol=1e-3)


def test_each_fault_shows_in_its_channel_and_nothing_changes_before_the_first():
    faulty, normal = simulate_hall(), simulate_hall(faults=0)
    difference = (faulty.frame - normal.frame).abs()
    assert difference[: faulty.faults["start"][0]].iloc[:-1].max(axis=None) == 0
    assert all(
        difference.loc[fault.start : fault.end, fault.channel].max() > 0.1 for fault in faulty.faults.itertuples()
    )
    assert 0 < faulty.labels.mean() < 0.03


def test_regression_on_the_physics_recovers_the_planted_coupling():
    hall = simulate_hall(faults=0, days=28)
    temperatures = hall.frame[hall.coupling.columns]
    found = []
    for name in temperatures:
        each = hall.frame[[name.replace("temp_c", "power_kw"), name.replace("temp_c", "aisle_c")]]
        inputs = pd.concat([temperatures.shift(), each], axis=1).assign(one=1).iloc[1:]
        found.append(np.linalg.lstsq(inputs, temperatures[name].iloc[1:])[0][: len(hall.coupling)])
    others = ~np.eye(len(found), dtype=bool)
    assert np.corrcoef(np.array(found)[others], hall.coupling.to_numpy()[others])[0, 1] > 0.9


def test_added_power_warms_its_cabinet_and_then_the_next_and_changes_nothing_before():
    hall = simulate_hall(days=1)
    rerun = simulate_hall(days=1, added_kw=pd.DataFrame({"cab03_power_kw": 2.0}, hall.frame.index[50:]))
    change = rerun.frame - hall.frame
    assert not change[:50].any(axis=None)
    np.testing.assert_allclose(change.filter(like="power")[50:], np.tile(2 * np.eye(8)[2], (238, 1)), atol=0.011)
    warming, share = change.iloc[100], hall.coupling.loc["cab04_temp_c", "cab03_temp_c"]
    expected = share * warming["cab03_temp_c"] + (1 - share) * warming["cab04_aisle_c"]
    assert warming["cab04_temp_c"] == pytest.approx(expected, abs=0.02)
    assert expected > 0.3


@pytest.mark.parametrize(("column", "time"), [("cab01_temp_c", "2025-01-06"), ("cab01_power_kw", "2024-01-06")])
def test_power_added_outside_the_hall_is_refused(column, time):
    with pytest.raises(InputError, match="which the hall lacks"):
        simulate_hall(days=1, added_kw=pd.DataFrame({column: 1.0}, pd.to_datetime([time])))
