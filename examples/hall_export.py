"""Writes hall.csv: 17 days of simulated cabinet temperatures, with the flaws of a real export."""

from rackcast.simulation import simulate_hall

hall = simulate_hall(cabinets=4, days=17 + 9 / 24, step="15min", faults=0)
readings = hall.frame.filter(like="temp").rename(columns=lambda name: name.removesuffix("_temp_c"))

readings.loc["2025-01-09 02:00":"2025-01-09 03:30"] = None  # the logger was down
readings.loc["2025-01-22 18:00", "cab02"] = 0  # a sensor dropped out

cells = readings.dropna().map(lambda value: f"{value:.1f} °C".replace(".", ","))
cells.to_csv("hall.csv", sep=";", index_label="Time", date_format="%d.%m.%Y %H:%M", encoding="cp1252")
