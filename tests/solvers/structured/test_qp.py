"""The active-set solver, against Clarabel on the problems of closed loops that are pushed hard."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import ddsmpc


def random_loop(seed):
    rng = np.random.default_rng(seed)
    nu, ny = rng.integers(1, 4, 2)
    A, B = rng.normal(size=(ny, ny)), rng.normal(size=(2, ny, nu)) * 10.0 ** rng.uniform(-1, 0, (2, 1, 1))
    A *= rng.uniform(0.5, 1.0) / np.abs(np.linalg.eigvals(A)).max()

    def output(u, y):
        return A @ y[-1] + B[0] @ u[-1] + B[1] @ u[-2] + 0.02 * rng.normal(size=ny)

    u, y = rng.uniform(-1, 1, (300, nu)), [np.zeros(ny)]
    for k in range(1, 300):
        y.append(output(u[: k + 1], y))
    size = np.std(y, axis=0)
    keywords = dict(
        lag=1,
        horizon=int(rng.integers(3, 16)),
        R=10 ** rng.uniform(-3, 0),
        input_limits=(-0.6, 0.6),
        rate_limits=(-0.2, 0.2) if seed % 2 else None,  # three changes meet a limit exactly, so rows repeat
        constraints=[ddsmpc.Bound(output=j, lower=-size[j], upper=size[j]) for j in range(ny)],
        distribution="adaptive",
    )
    controllers = [
        ddsmpc.design(ddsmpc.Recording(u, y), backend=name, **keywords) for name in ("structured", "clarabel")
    ]
    u, y = [np.zeros(nu)], [np.zeros(ny)]
    with controllers[0].recording_instances() as instances:
        for k in range(24):
            given = dict(setpoint=2 * size * rng.normal(size=ny)) if k % 6 == 0 else {}
            given |= dict(input_price=5 * rng.normal(size=(4, nu))) if k == 12 else {}
            step = controllers[0].step(u, y, **given)
            assert not step.failures
            u.append(step.u)
            y.append(output(u, y) + (k % 8 == 7) * 3 * size * rng.normal(size=ny))
    return controllers, instances


def scores(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        controllers, instances = random_loop(seed)
    found = Counter()
    # A loop seldom needs a backup, so one is made from its first problem.
    backups = [replace(first, z_spread=0.1 * first.z_mean, xi=1.0) for first in instances[:1]]
    for instance in [*instances, *backups]:
        ours, peer = (controller.solve_instance(instance) for controller in controllers)
        if peer.status == "failed":
            found["unverified"] += 1
            continue
        assert ours.status == peer.status
        if ours.status == "optimal":
            assert ours.u == pytest.approx(peer.u, abs=2e-3)
            assert instance.soft or ours.cost == pytest.approx(peer.cost, rel=1e-5, abs=1e-5)
        found["soft" if instance.soft else "backup" if instance.xi else str(ours.status)] += 1
    return found


def test_it_agrees_with_clarabel_on_every_kind_of_instance():
    found = sum(map(scores, range(30)), Counter())
    assert min(found[kind] for kind in ("optimal", "infeasible", "soft", "backup")) >= 10
    assert found["unverified"] <= 0.02 * found.total()
