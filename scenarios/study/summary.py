"""Reducing an experiment's raw results, one file at a time.

Sums across runs are either counts or are taken at the end over one number for each run, so no result depends
on how the runs were batched.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ddsmpc.controller.alerts import KINDS
from ddsmpc.core.arrays import Array
from ddsmpc.scenarios.simulation import REFIT_REFUSED, REFIT_TAKEN, Batch
from ddsmpc.scenarios.study.statistics import Durations, clopper_pearson
from ddsmpc.scenarios.study.store import Store

# The plots are drawn from the first runs: enough for their 5% and 95% quantiles, in at most 16 MB.
SAMPLED_RUNS, SAMPLED_NUMBERS = 1000, 2_000_000
SHOWN_ERRORS = 5  # in the report; the raw results hold them all


@dataclass(frozen=True, eq=False, kw_only=True)
class Summary:
    store: Store
    metrics: dict[str, Any]  # the experiment's entry in the JSON report
    completed: int
    violations: NDArray[np.int64]  # steps x constraints: in how many completed runs each was broken
    sample: Array  # the first completed runs x steps x (inputs, then outputs)
    setpoints: Array
    run_seconds: Array  # the mean step time of each run; infinite where it failed
    processors: frozenset[str]

    @property
    def manifest(self) -> dict[str, Any]:
        return self.store.manifest

    @property
    def name(self) -> str:
        return self.manifest["name"]


def limits(constraint: dict[str, Any], steps: int) -> Array:
    """The upper limit of a manifest's constraint at each step. It is NaN where it was lifted."""
    return np.zeros(steps) + np.array(constraint.get("upper_by_step", constraint["upper"]), dtype=float)


class _Totals:
    def __init__(self, manifest: dict[str, Any], runs: int) -> None:
        steps, constraints = manifest["steps"], manifest["constraints"]
        channels = len(manifest["inputs"]) + len(manifest["outputs"])
        self.counted = slice(manifest["average_from"], None)
        self.weights = np.array([c["weights"] for c in constraints]).reshape(-1, channels)
        self.bounds = np.array([limits(c, steps) + c["slack"] for c in constraints]).reshape(-1, steps).T
        self.prices = np.array(list(manifest["prices"].values())).T
        self.bills = np.full(runs, np.nan)
        self.setpoints = np.zeros((steps, len(manifest["outputs"])))
        for change in manifest["setpoints"]:
            self.setpoints[change["step"] :] = change["value"]
        self.costs, self.run_seconds = np.full(runs, np.nan), np.full(runs, np.inf)
        self.squared_errors = np.zeros((runs, self.setpoints.shape[1]))
        self.violations = np.zeros((steps, len(constraints)), dtype=np.int64)
        self.sample = np.empty(
            (max(min(runs, SAMPLED_RUNS, SAMPLED_NUMBERS // (steps * channels)), 1), steps, channels)
        )
        self.completed = 0
        self.counts: Counter[str] = Counter()
        self.durations = Durations()
        self.errors: list[dict[str, Any]] = []
        self.first_failure = ""
        self.processors: set[str] = set()

    def add(self, batch: Batch) -> None:
        good, made = batch["error"] == "", batch["status"] >= 0
        self.processors.update(name.decode() for name in np.unique(batch["processor"]) if name)
        for row in np.flatnonzero(~good)[: SHOWN_ERRORS - len(self.errors)]:
            self.errors.append({"run": int(batch["run"][row]), "error": str(batch["error"][row])})
        self.first_failure = self.first_failure or str(next(filter(None, batch["solver_message"]), ""))
        # Step times and statuses are counted in failed runs too; costs and violations are not.
        self.durations.add(batch["seconds"][made])
        self.counts.update({key: int(batch[key].sum()) for key in ("backup", "solves", "solver_failures")})
        self.counts.update(
            made=int(made.sum()),
            candidate=int(np.sum(batch["status"] == 1)),
            softened=int(np.sum(batch["status"] == 2)),
            moved=int(batch["setpoint_moved"].sum()),
        )
        runs, signals = batch["run"][good], np.concatenate([batch["u"][good], batch["y"][good]], axis=2)
        self.costs[runs] = batch["stage_cost"][good][:, self.counted].mean(axis=1)
        self.run_seconds[runs] = batch["seconds"][good].mean(axis=1)
        for run, y in zip(runs, batch["y"][good], strict=True):
            self.squared_errors[run] = np.square(y - self.setpoints)[self.counted].mean(axis=0)
        if self.prices.size:
            self.bills[runs] = [np.sum((u * self.prices)[self.counted]) for u in batch["u"][good]]
        if "alerts" in batch:
            self.counts.update(
                {kind: int(np.sum(batch["alerts"] >> bit & 1)) for bit, kind in enumerate(KINDS)}
            )
        if "refit" in batch:
            self.counts["refits_taken"] += int(np.sum(batch["refit"] == REFIT_TAKEN))
            self.counts["refits_refused"] += int(np.sum(batch["refit"] == REFIT_REFUSED))
        self.violations += np.sum(signals @ self.weights.T > self.bounds, axis=0)
        room = self.sample[self.completed : self.completed + len(runs)]
        room[:] = signals[: len(room)]
        self.completed += len(runs)


def summarise(store: Store, runs: int) -> Summary:
    manifest = store.manifest
    totals = _Totals(manifest, runs)
    for batch in store.batches(runs):
        totals.add(batch)
    completed, counts, good = totals.completed, totals.counts, np.isfinite(totals.costs)
    costs, bills = totals.costs[good], totals.bills[np.isfinite(totals.bills)]
    violations = [
        _worst_step(constraint, events, completed)
        for constraint, events in zip(manifest["constraints"], totals.violations.T, strict=True)
        if completed
    ]
    metrics = {
        **{key: manifest[key] for key in ("name", "backend", "formulation")},
        "runs": runs,
        **{key: manifest[key] for key in ("steps", "alpha")},
        "average_cost": float(costs.mean()) if completed else None,
        "average_cost_stderr": float(costs.std(ddof=1) / np.sqrt(completed)) if completed > 1 else None,
        "max_violation_rate": max((entry["rate"] for entry in violations), default=0.0)
        if completed
        else None,
        "backup_rate": counts["backup"] / counts["made"] if counts["made"] else None,
        "nonoptimal_steps": counts["candidate"] + counts["softened"],
        "step_seconds": totals.durations.summary(),
        "softened_steps": counts["softened"],
        "setpoint_moved_steps": counts["moved"],
        "solves": counts["solves"],
        "solver_failures": counts["solver_failures"],
        "first_solver_failure": totals.first_failure,
        "failed_runs": runs - completed,
        "average_from": manifest["average_from"],
        "output_rms": np.sqrt(totals.squared_errors[good].mean(axis=0)).tolist() if completed else None,
        "bill": float(bills.mean()) if len(bills) else None,
        "bill_stderr": float(bills.std(ddof=1) / np.sqrt(len(bills))) if len(bills) > 1 else None,
        **{key: counts[key] for key in ("refits_taken", "refits_refused")},
        "alerts": {kind: counts[kind] / counts["made"] for kind in KINDS if counts[kind]},
        "violations": violations,
        "errors": totals.errors,
        "raw": f"raw/{store.folder.name}",
    }
    metrics["notes"] = [*manifest["notes"], *warning_messages(metrics)]
    return Summary(
        store=store,
        metrics=metrics,
        completed=completed,
        violations=totals.violations,
        sample=totals.sample[:completed],
        setpoints=totals.setpoints,
        run_seconds=totals.run_seconds,
        processors=frozenset(totals.processors),
    )


def warning_messages(metrics: dict[str, Any]) -> list[str]:
    """What the controller would have warned of step by step, and what went wrong in the study."""
    found = []
    if failed := metrics["failed_runs"]:
        first = metrics["errors"][0]
        found.append(
            f"{failed} of {metrics['runs']} runs failed. Costs and violation rates leave them out, and may "
            f"flatter the controller. The first was run {first['run']}: {first['error']}"
        )
    if nonoptimal := metrics["nonoptimal_steps"]:
        found.append(
            f"{nonoptimal} step(s) were not optimal; {metrics['softened_steps']} of them were softened."
        )
    if failures := metrics["solver_failures"]:
        found.append(f"The solver failed {failures} time(s). The first: {metrics['first_solver_failure']}")
    if moved := metrics["setpoint_moved_steps"]:
        found.append(
            f"In {moved} step(s) the setpoint was out of reach or too close to a bound, so the controller "
            "aimed at the nearest admissible steady state."
        )
    found += [
        f"{entry['constraint']} was broken in {entry['rate']:.1%} of the runs at step {entry['step']}, "
        f"above its risk of {100 * entry['risk']:g}%."
        for entry in metrics["violations"]
        if entry["interval"][0] > entry["risk"]
    ]
    return found


def _worst_step(constraint: dict[str, Any], events: NDArray[np.int64], runs: int) -> dict[str, Any]:
    step = int(events.argmax())
    return {
        "constraint": constraint["name"],
        "risk": constraint["risk"],
        "rate": int(events[step]) / runs,
        "step": step,
        "interval": [float(end) for end in clopper_pearson(events[step], runs)],
    }
