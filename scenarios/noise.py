"""Random disturbances and sensor noise, and the streams of random numbers behind them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from statistics import NormalDist

import numpy as np

from ddsmpc.core.arguments import per_channel
from ddsmpc.core.arrays import Array
from ddsmpc.core.errors import SettingsError
from ddsmpc.formulations.specification import weight
from ddsmpc.scenarios import schema
from ddsmpc.scenarios.plants import matrix


class Stream(IntEnum):
    """Each purpose and each run has its own stream, so no draw depends on what else is simulated."""

    EXCITATION = 0
    DATA_DISTURBANCE = 1
    DATA_SENSOR = 2
    DISTURBANCE = 3
    SENSOR = 4
    FORECAST = 5

    def generator(self, seed: int, run: int = 0) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(self), run)))


@dataclass(frozen=True, eq=False)
class Noise:
    kind: str
    size: int
    root: Array | None = None  # the symmetric root of the covariance
    rows: Array | None = None  # a mixture's means, or the residuals
    edges: Array | None = None  # a standard normal number between two edges picks a mixture's component
    scales: Array | None = None
    dof: float = 0.0

    def draw(self, stream: Stream, seed: int, run: int, steps: int) -> Array:
        """Steps x channels. A longer draw starts with the shorter one."""
        if self.kind == "none":
            return np.zeros((steps, self.size))
        rng, shape = stream.generator(seed, run), (steps, self.size)
        if self.root is None:
            assert self.rows is not None
            return self.rows[(rng.random(steps) * len(self.rows)).astype(int)]
        match self.kind:
            case "mixture":
                assert self.rows is not None and self.edges is not None and self.scales is not None
                normal = rng.standard_normal((steps, self.size + 1))
                component = np.searchsorted(self.edges, normal[:, 0])
                return self.rows[component] + self.scales[component, None] * (normal[:, 1:] @ self.root)
            case "uniform":
                unit = rng.uniform(-np.sqrt(3), np.sqrt(3), shape)
            case "laplace":
                unit = rng.laplace(0, np.sqrt(0.5), shape)
            case "student_t":
                unit = rng.standard_t(self.dof, shape) * np.sqrt(1 - 2 / self.dof)
            case _:
                unit = rng.standard_normal(shape)
        return unit @ self.root


def build_noise(
    table: schema.NoiseTable, where: str, names: Sequence[str], residuals: Callable[[], Array] | None
) -> Noise:
    size = len(names)
    if isinstance(table, schema.Residuals):
        if table.values is not None:
            return Noise(table.kind, size, rows=matrix(table.values, f"values in {where}", None, size))
        if residuals is None:
            raise SettingsError(f"{where} has no residuals to resample. Give values, or log files in [data].")
        return Noise(
            table.kind, size, rows=matrix(residuals(), f"The logs' residuals, for {where},", None, size)
        )
    if not isinstance(table, schema.ScaledNoise):
        return Noise(table.kind, size)
    root = _root(table, where, names)
    if not isinstance(table, schema.Mixture):
        return Noise(table.kind, size, root, dof=table.dof if isinstance(table, schema.StudentT) else 0.0)

    means = matrix(table.means, f"means in {where}", None, size)
    weights, scales = (
        np.ones(len(means)) if value is None else matrix(value, f"{key} in {where}", 1, len(means))[0]
        for key, value in (("weights", table.weights), ("scales", table.scales))
    )
    shares = np.cumsum(weights)[:-1] / max(weights.sum(), np.finfo(float).tiny)
    if weights.min() <= 0 or scales.min() < 0 or np.any(shares >= 1):
        raise SettingsError(f"In {where}, give weights above zero, and scales that are not negative.")
    return Noise(table.kind, size, root, means, np.array([NormalDist().inv_cdf(p) for p in shares]), scales)


def _root(table: schema.ScaledNoise, where: str, names: Sequence[str]) -> Array:
    if (table.std is None) == (table.cov is None):
        raise SettingsError(f"{where} needs its size. Give either std or cov.")
    if table.std is not None:
        std = per_channel(table.std, f"std in {where}", names, "channel")
        if std.min() < 0:
            raise SettingsError(f"std in {where} is {table.std!r}. Give numbers that are not negative.")
        return np.diag(std)
    values, vectors = np.linalg.eigh(weight(table.cov, f"cov in {where}", names, "channel"))
    return vectors * np.sqrt(values.clip(0)) @ vectors.T
