"""Replayed QPs as files that `qpsolvers.Problem.load` reads."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ddsmpc.core.errors import SettingsError
from ddsmpc.core.files import replacing
from ddsmpc.formulations.protocol import Formulation, OcpKind


def check_saving(formulation: Formulation, folder: Path) -> None:
    """Before the study, so that a mistake costs no time."""
    if any(OcpKind.QP not in ocp.kind for ocp in formulation.ocps.values()):
        raise SettingsError(
            "Only QPs can be saved, and this OCP is not one. Use a linear controller with distribution = "
            '"adaptive" and terminal = "cost", as the scenario "dryer" has.'
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise SettingsError(
            f"Cannot save problems in {folder}: {error.strerror}. Give a folder that you can write to."
        ) from None


def save_problems(formulation: Formulation, instances: Sequence[Any], folder: Path) -> None:
    """Each file holds: minimise x'P x / 2 + q'x with G x <= h and A x = b."""
    for path in folder.iterdir():  # an earlier study's problem must not pass for one of these
        if re.fullmatch(r"problem-\d{5}\.npz", path.name):
            path.unlink()
    for number, instance in enumerate(instances):
        given = next(formulation.solver_inputs(formulation.guess(instance, None)))
        qp = formulation.ocps[given.variant].qp
        P, q, rows, lower, upper = qp.data(given.parameters)
        A, G = np.split(rows.toarray(), [qp.equalities])
        h = np.concatenate([upper[qp.equalities :], -lower[qp.equalities :]])
        finite, has_equalities = np.isfinite(h), qp.equalities > 0
        arrays: dict[str, Any] = {
            "P": P.toarray(),
            "q": q,
            "G": np.vstack([G, -G])[finite],
            "h": h[finite],
            # None is how qpsolvers itself marks an absent part. Its loader never unpickles it.
            "A": A if has_equalities else None,
            "b": upper[: qp.equalities] if has_equalities else None,
            "lb": None,
            "ub": None,
        }
        with replacing(folder / f"problem-{number:05d}.npz") as file:
            np.savez_compressed(file, **arrays)
