"""Argo files saved again as ERDDAP and argopy hand them out. Our readers play no part in it."""

import netCDF4
import numpy as np
import pandas as pd

PARAMETERS = ("PRES", "TEMP", "PSAL")
ENDINGS = ("", "_QC", "_ADJUSTED", "_ADJUSTED_QC", "_ADJUSTED_ERROR")
BY_LEVEL = tuple(parameter + ending for parameter in PARAMETERS for ending in ENDINGS)
BY_PROFILE = ("LONGITUDE", "LATITUDE", "POSITION_QC", "JULD_QC", "DATA_MODE")
TEXTS = ("PLATFORM_NUMBER", "VERTICAL_SAMPLING_SCHEME")
NEEDED = {"JULD", *BY_LEVEL, *BY_PROFILE, *TEXTS}
UNITS = {"time": "UTC", "pres": "decibar", "temp": "degree_Celsius", "psal": "PSU"}


def points(files):
    """One row for each level, with all of its variables, as in argopy's expert mode."""
    parts = []
    for file in files:
        with netCDF4.Dataset(file) as dataset:
            dataset.set_auto_mask(False)
            variables = {name.upper(): variable for name, variable in dataset.variables.items()}
            arrays = {name: variables[name][:] for name in variables if name in NEEDED}
        for profile, day in enumerate(arrays["JULD"]):
            own = {}
            for name in BY_LEVEL:
                if name in arrays:
                    own[name] = _plain(arrays[name][profile])
            for name in BY_PROFILE:
                own[name.replace("JULD", "TIME")] = _plain(arrays[name])[profile]
            for name in TEXTS:
                own[name] = (
                    arrays[name][profile].tobytes().decode().strip(" \0") if name in arrays else ""
                )
            own["CYCLE_NUMBER"] = len(parts)
            own["TIME"] = pd.Timestamp("1950-01-01") + pd.Timedelta(seconds=round(day * 86400))
            parts.append(pd.DataFrame(own).dropna(subset="PRES"))
    frame = pd.concat(parts, ignore_index=True).rename_axis("N_POINTS")
    flags = [name for name in frame if name.endswith("_QC")]
    frame[flags] = frame[flags].replace({" ": "0", "": "0"}).fillna("0").astype(int)
    return frame


def _plain(array):
    return array.astype(str) if array.dtype.kind == "S" else np.where(array == 99999, np.nan, array)


def standard_mode(frame):
    """argopy merges raw and adjusted values by data mode, and drops secondary profiles."""
    scheme = frame["VERTICAL_SAMPLING_SCHEME"]
    frame = frame[(scheme == "") | scheme.str.startswith("Primary")].copy()
    adjusted = frame["DATA_MODE"] != "R"
    for name in PARAMETERS:
        if name in frame:
            for ending in ("", "_QC"):
                raw = frame[name + ending]
                frame[name + ending] = raw.mask(adjusted, frame[f"{name}_ADJUSTED{ending}"])
            if f"{name}_ADJUSTED_ERROR" in frame:
                frame[f"{name}_ERROR"] = frame[f"{name}_ADJUSTED_ERROR"].where(adjusted)
    return frame.drop(columns=[name for name in frame if "ADJUSTED" in name or "SCHEME" in name])


def as_points(frame):
    texts = [name for name in frame if pd.api.types.is_string_dtype(frame[name])]
    dataset = frame.to_xarray()
    return dataset.assign({name: ("N_POINTS", frame[name].to_numpy(str)) for name in texts})


def as_profiles(frame):
    """As argopy's point2profile: what is constant in each profile loses the axis of levels."""
    casts = frame.groupby("CYCLE_NUMBER")
    levels = [name for name in frame if name.startswith(PARAMETERS)]
    index = [casts.ngroup().rename("N_PROF"), casts.cumcount().rename("N_LEVELS")]
    dataset = frame[levels].set_index(index).to_xarray()
    once = casts.head(1).drop(columns=levels).reset_index(drop=True).rename_axis("N_POINTS")
    return dataset.merge(as_points(once).rename(N_POINTS="N_PROF"))


def erddap_table(frame, path, units_in_headings=False):
    """ERDDAP's .csv has a row of units, and its .csvp has them in the headings."""
    frame = frame.rename(columns=str.lower).assign(profile_temp_qc="A", data_type="Argo profile")
    units = {name: UNITS.get(name.removesuffix("_adjusted"), "") for name in frame}
    if units_in_headings:
        header = ",".join(f"{name} ({unit})" if unit else name for name, unit in units.items())
    else:
        header = ",".join(units) + "\n" + ",".join(units.values())
    options = {"na_rep": "NaN", "date_format": "%Y-%m-%dT%H:%M:%SZ"}
    path.write_text(header + "\n" + frame.to_csv(index=False, header=False, **options))


def erddap_netcdf(frame, path):
    """ERDDAP's .nc is a flat table, whose flags are characters."""
    flags = {name: str for name in frame if name.endswith("_QC")}
    dataset = as_points(frame.astype(flags)).drop_vars("N_POINTS").rename_dims(N_POINTS="row")
    dataset = dataset.rename({name: name.lower() for name in dataset})
    dataset.assign_attrs(featureType="TrajectoryProfile").to_netcdf(path, format="NETCDF3_64BIT")


def erddap_ragged(frame, path):
    """ERDDAP's .ncCF has the levels of each profile in a row, and an index to its float."""
    casts = frame.groupby("CYCLE_NUMBER")
    levels = [name for name in frame if name.startswith(PARAMETERS) or name == "DATA_MODE"]
    once = casts.head(1).drop(columns=levels)
    index, floats = pd.factorize(once.pop("PLATFORM_NUMBER"))
    dataset = as_points(frame[levels]).drop_vars("N_POINTS").rename_dims(N_POINTS="obs")
    dataset = dataset.merge(as_points(once).drop_vars("N_POINTS").rename_dims(N_POINTS="profile"))
    dataset["PLATFORM_NUMBER"] = ("trajectory", floats.to_numpy(str), {"cf_role": "trajectory_id"})
    dataset = dataset.rename({name: name.lower() for name in dataset})
    dataset["rowSize"] = ("profile", casts.size().to_numpy(), {"sample_dimension": "obs"})
    dataset["trajectoryIndex"] = ("profile", index, {"instance_dimension": "trajectory"})
    dataset.assign_attrs(featureType="TrajectoryProfile").to_netcdf(path, format="NETCDF3_64BIT")


ROUTES = {
    "ERDDAP .csv": erddap_table,
    "ERDDAP .csvp": lambda frame, path: erddap_table(frame, path, units_in_headings=True),
    "ERDDAP .nc": erddap_netcdf,
    "ERDDAP .ncCF": erddap_ragged,
    "argopy table": lambda frame, path: standard_mode(frame).to_csv(path),
    "argopy points": lambda frame, path: as_points(standard_mode(frame)).to_netcdf(path),
    "argopy profiles": lambda frame, path: as_profiles(standard_mode(frame)).to_netcdf(path),
    "argopy expert table": lambda frame, path: frame.to_csv(path),
    "argopy expert points": lambda frame, path: as_points(frame).to_netcdf(path),
    "argopy expert profiles": lambda frame, path: as_profiles(frame).to_netcdf(path),
}
