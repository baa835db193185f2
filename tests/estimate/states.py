"""Model states with known statistics, drawn with dense matrices and none of our filters."""

import netCDF4
import numpy as np

KM_PER_DEGREE = 6371 * np.pi / 180
NAMES = {"thetao": "sea_water_potential_temperature", "so": "sea_water_practical_salinity"}


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values.clip(min=0))


def gaussian_root(cells):
    """Of a correlation whose length, in cells, varies along the line: it stretches the axis."""
    along = np.cumsum(1 / cells) - 0.5 / cells
    return root(np.exp(-0.5 * np.subtract.outer(along, along) ** 2))


def mid_months(count):
    """Days since 2000 in a 360-day calendar."""
    return 30.0 * np.arange(count) + 15


def write_states(path, axes, days=None, **fields):
    """`axes` are depth, latitude and longitude. With no `days`, records are members."""
    with netCDF4.Dataset(path, "w") as dataset:
        record = "member" if days is None else "time"
        dataset.createDimension(record, len(next(iter(fields.values()))))
        if days is not None:
            dataset.createVariable("time", "f8", "time")[:] = days
            dataset["time"].setncatts({"units": "days since 2000-01-01", "calendar": "360_day"})
        units = {"depth": "m", "latitude": "degrees_north", "longitude": "degrees_east"}
        for name, values in zip(units, axes, strict=True):
            dataset.createDimension(name, len(values))
            dataset.createVariable(name, "f8", name)[:] = values
            dataset[name].setncatts({"standard_name": name, "units": units[name]})
        for name, values in fields.items():
            field = dataset.createVariable(name, "f4", (record, *units))
            field[:] = values
            if name in NAMES:
                field.standard_name = NAMES[name]
    return path


class Ocean:
    """120 months on a ½° grid. Lengths and errors vary by a factor of two from place to place."""

    axes = np.array([5.0, 50, 150]), np.arange(96) / 2 - 10, np.arange(128) / 2 + 100
    correlation = np.kron([[1, -0.6], [-0.6, 1]], [[1, 0.7, 0.3], [0.7, 1, 0.7], [0.3, 0.7, 1]])

    def __init__(self, stretch=(1, 1, 1, 1), strength=(1, 1, 1, 1), seed=0):
        """`stretch` multiplies each season's lengths, and `strength` its errors."""
        x, y = np.linspace(0, 1, 128), np.linspace(0, 1, 96)
        self.wet = wet = np.ones((3, 96, 128), bool)
        wet[:, 40:52, 30:45] = wet[:, :20, 110:] = wet[2, 70:] = False
        cells_x, cells_y = 1.35 - 0.45 * np.cos(2 * np.pi * x), 1.2 + 0.4 * np.cos(np.pi * y)
        pattern = 1.5 + 0.5 * np.outer(np.cos(np.pi * y), np.sin(2 * np.pi * x))
        error = np.multiply.outer([[1, 0.8, 0.4], [0.2, 0.1, 0.05]], pattern)
        _, latitude, _ = self.axes
        cell, cosine = KM_PER_DEGREE / 2, np.cos(np.radians(latitude))
        self.truth = {}
        for name, own in zip(("temperature", "salinity"), error, strict=True):
            for field, factors, values in (
                ("length_x", stretch, cell * np.outer(cosine, cells_x)),
                ("length_y", stretch, cell * cells_y[:, None]),
                ("error", strength, own),
            ):
                self.truth[f"{name}_{field}"] = np.multiply.outer(
                    factors, np.where(wet, values, np.nan)
                )

        roots = [(gaussian_root(s * cells_y), gaussian_root(s * cells_x)) for s in stretch]
        generator, states = np.random.default_rng(seed), []
        for month in range(120):
            season = (month + 1) % 12 // 3
            noise = np.tensordot(root(self.correlation), generator.normal(size=(6, 96, 128)), 1)
            root_y, root_x = roots[season]
            anomaly = (root_y @ noise @ root_x.T).reshape(error.shape)
            cycle = 4 * np.cos(2 * np.pi * (month / 12 + y[:, None]))
            signal = strength[season] * anomaly + cycle + 6 * month / 120 * x
            states.append(np.reshape([15, 35], (2, 1, 1, 1)) + error * signal)
        self.thetao, self.so = np.where(wet, states, np.nan).swapaxes(0, 1)

    def write(self, path):
        return write_states(path, self.axes, mid_months(120), thetao=self.thetao, so=self.so)
