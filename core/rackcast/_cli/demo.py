"""`rackcast demo`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from rackcast.errors import InputError

from . import terminal
from .columns import Columns
from .files import as_csv, write_text
from .forecast import forecast
from .options import Common, Reading, Running, Seed
from .outputs import Outputs


def demo(
    running: Running,
    common: Common,
    out: Annotated[Path, Option(metavar="FOLDER", help="Where the data, forecast and report go.")] = Path(
        "rackcast-demo"
    ),
    budget: Annotated[str, Option(help="Time for choosing and training.")] = "40s",
    seed: Seed = 0,
) -> None:
    """Forecast the cabinet temperatures of a simulated data hall."""
    from rackcast.simulation import simulate_hall

    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: the folder cannot be made ({error.strerror}). Name another with --out.") from None
    hall, data = simulate_hall(seed=seed), out / "simulated-hall.csv"
    write_text(data, as_csv(hall.frame.drop(columns="energy_kwh").reset_index()))
    terminal.note(f"Simulated two weeks of a hall with {len(hall.coupling)} cabinets in {data}.")
    powers = [name for name in hall.frame if name.endswith("_power_kw")]
    forecast(
        [str(data)],
        Columns(target=list(hall.coupling), covariate=powers),
        Outputs(out / "forecast.csv", out / "report.html"),
        Reading(),
        running,
        common,
        horizon="4h",
        budget=budget,
        seed=seed,
    )
