"""Observations against the background: conversion, errors, quality control, and H."""

import numpy as np
from scipy.sparse import csr_array

from oceanvar_mini.analysis.model import Model
from oceanvar_mini.analysis.placement import Placement
from oceanvar_mini.config import defaults
from oceanvar_mini.config.settings import Settings
from oceanvar_mini.grid import Cells
from oceanvar_mini.io.output.outcome import Outcome
from oceanvar_mini.io.times import days_of
from oceanvar_mini.observations.grouping import groups, numbered
from oceanvar_mini.observations.interpolation import as_operator, layer_of
from oceanvar_mini.observations.reduction import average, thin
from oceanvar_mini.observations.table import INSTRUMENTS, Observations, Profiles, Status, Values
from oceanvar_mini.parallel.slabs import Field
from oceanvar_mini.parallel.sums import Dot
from oceanvar_mini.state import seawater
from oceanvar_mini.state.kinds import (
    ABSOLUTE,
    KINDS,
    PRACTICAL,
)


class Network:
    """This rank's observations. `H`, `innovation` and `error` cover those that are used."""

    def __init__(
        self,
        model: Model,
        screened: tuple[Observations, Cells],
        background: Field,
        errors: Field,
        settings: Settings,
    ) -> None:
        self.observations, self._model = screened[0], model
        self._placement = placement = Placement(model.slabs, *screened)
        self.columns, share = placement.columns, placement.share
        self.background = self.columns.gather(background)
        spread = self.columns.gather(errors).ravel()

        table = Outcome.of(share.values)
        table.error = observation_errors(share.profiles, share.values, settings)
        self._matrices = [self._compare(table, spread)]
        self._unanalysed = None if "salinity" in model.variables else self._unanalysed_salinity()
        self._convert_and_check(table, settings)
        if settings.qc:
            means = self._reduce(table, settings)
            self._matrices.append(self._compare(means, spread))
            table = Outcome.concatenate([table, means])
        self._table = table

        rows = np.flatnonzero(table.used)
        used = table.take(rows[np.argsort(table.profile[rows], kind="stable")])
        self.H = as_operator(placement.interpolation(used), placement.shape)
        self.innovation, self.error = used.value - used.background, used.error
        self.quantity = used.quantity
        self.platform = share.profiles.platform[used.profile]
        self.profile = share.profile_rows[used.profile]
        starts = groups(share.block[used.profile])[1]
        self.dot = Dot(model.slabs.team, np.append(starts, len(used)))

    def outcome(self, increment: np.ndarray) -> Outcome:
        """On the root, every value that was read and then the layers' means.

        `increment` is in this network's columns.
        """
        table, share = self._table.take(slice(None)), self._placement.share
        moved = np.concatenate([matrix @ increment.ravel() for matrix in self._matrices])
        table.analysis, table.profile = table.background + moved, share.profile_rows[table.profile]
        whole, means = Outcome.of(self.observations.values), []
        for rows, part in self._model.slabs.team.gather((share.rows, table)):
            for name, column in vars(whole).items():
                column[rows] = getattr(part, name)[: len(rows)]
            means.append(part.take(slice(len(rows), None)))
        return Outcome.concatenate([whole, *means])

    def _compare(self, table: Outcome, spread: np.ndarray) -> csr_array:
        """Fill in the background and its error at each value, and give the H that did so."""
        matrix = self._placement.interpolation(table)
        table.background, table.background_error = matrix @ self.background.ravel(), matrix @ spread
        return matrix

    def _convert_and_check(self, table: Outcome, settings: Settings) -> None:
        """Salinity comes first, so that only good salinities help to convert temperatures."""
        kinds, profiles = self._model.kinds, self._placement.share.profiles
        longitude, latitude = profiles.longitude[table.profile], profiles.latitude[table.profile]
        for name in reversed(self._model.variables):
            wanted = kinds[name]
            for kind in (kind for kind in KINDS if kind.quantity == name and kind != wanted):
                if not len(rows := np.flatnonzero(table.kind == kind)):
                    continue
                value, p = table.value[rows], seawater.pressure(table.depth[rows], latitude[rows])
                place = p, longitude[rows], latitude[rows]
                if name == "salinity":
                    value = seawater.convert_salinity(value, kind, wanted, place)
                else:
                    held = kinds.get("salinity", PRACTICAL)
                    salinity = self._salinity(table)[rows]
                    salinity = seawater.convert_salinity(salinity, held, ABSOLUTE, place)
                    value = seawater.convert_temperature(value, kind, wanted, salinity, p)
                table.value[rows], table.kind[rows] = value, wanted
            table.reject(~np.isfinite(table.value), Status.OUT_OF_RANGE)
            if settings.qc:
                limit = settings.background_check * np.hypot(table.error, table.background_error)
                far = np.abs(table.value - table.background) > limit
                table.reject(far & (table.kind == wanted), Status.BACKGROUND_CHECK)

    def _salinity(self, table: Outcome) -> np.ndarray:
        """At each temperature: its profile's own, else the background's, else 35."""
        if self._unanalysed is not None:
            return self._unanalysed
        everywhere = np.repeat(self.background[1::2], 2, axis=0)
        level, first = groups(table.profile, table.depth)
        salinity = (self._matrices[0] @ everywhere.ravel())[first].clip(min=0)
        measured = table.used & (table.quantity == 1)
        salinity[level[measured]] = table.value[measured]
        return salinity[level]

    def _unanalysed_salinity(self) -> np.ndarray:
        """The practical salinity beside each value, which only the root has; else 35."""
        values, team = self.observations.values, self._model.slabs.team
        level, first = groups(values.profile, values.depth)
        salinity, measured = np.full(len(first), 35.0), values.status == Status.NOT_ANALYSED
        practical = values.value / np.where(values.kind == ABSOLUTE, seawater.REFERENCE, 1)
        salinity[level[measured]] = practical[measured]
        shares = team.gather(self._placement.share.rows)
        return team.scatter([salinity[level[rows]] for rows in shares])

    def _reduce(self, table: Outcome, settings: Settings) -> Outcome:
        share = self._placement.share
        layer, time = layer_of(self._model.slabs.grid, table.depth), share.profiles.time
        lateness = np.abs(time - days_of(settings.date)) if settings.date else -time
        thin(table, layer, share.cell, numbered(share.profiles.platform), lateness)
        means, count = average(table, layer)
        means.reported[:], means.count[:] = np.nan, count
        return means


def observation_errors(profiles: Profiles, values: Values, settings: Settings) -> np.ndarray:
    """From --instrument-error, else --obs-error, else the file, else the defaults."""
    variable, instrument = values.quantity, profiles.instrument[values.profile]
    usual = np.choose(variable, [defaults.obs_error(v, values.depth) for v in (0, 1)])
    usual *= np.array([defaults.instrument_factor(name) for name in INSTRUMENTS])[instrument]
    stated = np.where(
        profiles.sensor_errors[values.profile], np.hypot(values.error, usual), values.error
    )
    error = np.where(values.error > 0, np.maximum(stated, 1e-12), usual)
    if settings.obs_error is not None:
        error = np.array(settings.obs_error)[variable]
    for name, pair in settings.instrument_error.items():
        error = np.where(instrument == INSTRUMENTS.index(name), np.array(pair)[variable], error)
    return error * np.array(settings.obs_error_factor)[variable]
