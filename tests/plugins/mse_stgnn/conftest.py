import pytest

from rackcast.simulation import simulate_hall
from rackcast_mse_stgnn import MSESTGNNForecaster

TINY = {"max_steps": 10, "context_length": 16, "width": 4, "head_width": 16, "factor_width": 4, "batch_size": 8}


@pytest.fixture(scope="session")
def hall():
    return simulate_hall(cabinets=4, days=1, faults=0, seed=20).frame


@pytest.fixture(scope="session")
def y(hall):
    return hall.filter(like="temp")


@pytest.fixture(scope="session")
def X(hall):  # noqa: N802
    """Two variables for each cabinet, and one that they share."""
    return hall.filter(regex="power|aisle").assign(hall_load=hall.filter(like="power").sum(axis=1))


@pytest.fixture(scope="session")
def fit(y, X):
    """Fits a tiny model. It keeps its last weights, since early stopping might go back to the untrained ones."""

    class NeverStopsEarly(MSESTGNNForecaster):
        def _fit_network(self, draw_batch, loss, validation, deadline):
            super()._fit_network(draw_batch, loss, None, deadline)

    def fit(y=y, X=X, horizon=8, **settings):
        return NeverStopsEarly(**TINY | {"periods": (6,), "guard": False} | settings).fit(
            y, X, fh=range(1, horizon + 1)
        )

    return fit


@pytest.fixture(scope="session")
def model(fit):
    return fit()


@pytest.fixture(scope="session")
def trained():
    """A simulated hall, and a model that has had the steps to learn its graph."""
    hall = simulate_hall(cabinets=5, days=7, seed=21)
    model = MSESTGNNForecaster(max_steps=200, check_every=200, context_length=32, quantile_steps=0)
    return hall, model.fit(hall.frame.filter(like="temp"), hall.frame.filter(regex="power|aisle"), fh=range(1, 7))
