"""The structured solver beside Clarabel, ECOS and IPOPT: python benchmarks/structured_speed.py

It prints a table and draws docs/structured-solver.png. Each backend is set up once, has the tolerance 1e-9,
and is timed through `controller.solve_instance` on the instances that needed a solver in closed loops.

A peer stops after SECONDS at a point, so it may see fewer instances, and its ratio uses only those. One that
has not set up and solved an instance after PATIENCE is ended. To allow that, each runs in a fork of this
process, and times the structured solver there as well.
"""

import multiprocessing
import sys
import warnings
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from time import perf_counter

import numpy as np
from aims import at_least, exit_status
from threadpoolctl import threadpool_limits

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests" / "helpers"))

from support import AIRCRAFT, Plant, aircraft_controller, closed_loop  # noqa: E402

import ddsmpc  # noqa: E402
from ddsmpc.scenarios.models import masses  # noqa: E402
from ddsmpc.scenarios.study.machine import processor  # noqa: E402

PEERS = {"clarabel": "Clarabel", "ecos": "ECOS", "ipopt": "IPOPT"}
HORIZONS = (10, 20, 40, 80)
SIZES = ((1, 2), (2, 4), (3, 5), (4, 6))  # inputs and outputs
INSTANCES, SECONDS, PATIENCE = 200, 3.0, 25.0


@dataclass
class OnDemand:
    """Sets a variant up when it is first solved, because the unused ones take minutes at long horizons."""

    inner: object
    name = "on demand"

    def prepare(self, ocp):
        return Deferred(cache(partial(self.inner.prepare, ocp)))


@dataclass
class Deferred:
    solver: object

    def solve(self, parameters, guess):
        return self.solver().solve(parameters, guess)


def aircraft(horizon):
    return (
        aircraft_controller(backend="structured", horizon=horizon),
        AIRCRAFT,
        [0, 0, 0, -100, 0, 0, -100, 0],
    )


def chain(inputs, outputs):
    """Masses on springs, let go from one side. They may swing out only 80% as far as without the bounds."""
    model = masses(outputs, inputs, stiffness=1.0, damping=0.1, sample_time=0.5)
    plant = Plant(model.Phi, model.D, 0.005**2 * np.eye(outputs))
    record, start = (
        plant.record(np.random.default_rng(0), 1000),
        np.r_[np.zeros(2 * inputs), np.ones(2 * outputs)],
    )
    design = partial(ddsmpc.design, record, lag=2, Q=1, R=5, terminal="cost", disturbance_cov=plant.cov)
    swing = closed_loop(design(), plant, start, np.zeros((31, outputs)))[2].min()
    bounds = [ddsmpc.Bound(output=index, lower=0.8 * swing, upper=2.0) for index in range(outputs)]
    bounds += [ddsmpc.Bound(input=index, lower=-2.0, upper=2.0) for index in range(inputs)]
    return design(constraints=bounds, backend="structured"), plant, start


def instances_of(controller, plant, start):
    rng = np.random.default_rng(0)
    with controller.recording_instances() as instances:
        for _ in range(INSTANCES):
            controller.reset()
            closed_loop(controller, plant, start, plant.noise(rng, 31))
            if len(instances) >= INSTANCES:
                break
    return [instances[index] for index in rng.permutation(len(instances))[:INSTANCES]]


def timed(controller, instance):
    began = perf_counter()
    solution = controller.solve_instance(instance)
    return perf_counter() - began, solution


def own_times(controller, instances):
    """Each instance's median over a few passes, since one interruption outlasts a hundred of these solves."""
    return np.median([[timed(controller, instance)[0] for instance in instances] for _ in range(5)], axis=0)


def race(controller, name, instances, pipe):
    """Now and then it sends the times of the peer so far, ours, and the largest difference in cost."""
    peer = type(controller)(replace(controller._definition, backend=OnDemand(ddsmpc.backend(name))))
    seconds, errors, is_set_up = [], [0.0], set()
    for instance in instances:
        if instance.is_measured not in is_set_up:
            is_set_up.add(instance.is_measured)
            peer.solve_instance(instance)
        elapsed, theirs = timed(peer, instance)
        ours = controller.solve_instance(instance)
        assert ours.status != "failed" and theirs.status in (ours.status, "failed")
        seconds.append(elapsed)
        errors += [abs(ours.cost / theirs.cost - 1)] if theirs.status == "optimal" else []
        if sum(seconds) > SECONDS or len(seconds) in (1, 3, 10, len(instances)):
            pipe.send((np.array(seconds), own_times(controller, instances[: len(seconds)]), max(errors)))
        if sum(seconds) > SECONDS:
            break


def against(controller, name, instances):
    """The last of the peer's reports, or None."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=race, args=(controller, name, instances, theirs))
    child.start()
    child.join(PATIENCE)
    if child.exitcode:
        raise RuntimeError(f"The race against {name} ended with code {child.exitcode}.")
    child.kill()
    report = None
    while ours.poll():
        report = ours.recv()
    return report


def milliseconds(seconds):
    return f"{float(f'{1e3 * seconds:.3g}'):g}"


def measure(label, controller, plant, start):
    """Prints one row, and returns the median seconds of each backend."""
    instances = instances_of(controller, plant, start)
    own = own_times(controller, instances)
    reports = {name: against(controller, name, instances) for name in PEERS}
    finished = {name: report for name, report in reports.items() if report}
    cells = [label, f"{milliseconds(np.median(own))} ({milliseconds(np.percentile(own, 99))})"]
    for report in reports.values():
        if report is None:
            cells.append("not done")
        elif len(report[0]) >= 100:
            cells.append(
                f"{milliseconds(np.median(report[0]))} ({milliseconds(np.percentile(report[0], 99))})"
            )
        else:
            cells.append(f"{milliseconds(np.median(report[0]))} [{len(report[0])}]")
    ratios = [np.median(theirs) / np.median(ours) for theirs, ours, _ in finished.values()]
    cells.append(f"{min(ratios):.0f}" if ratios else "")
    cells.append(f"{max(report[2] for report in finished.values()):.0e}" if ratios else "")
    print(f"| {' | '.join(cells)} |", flush=True)
    return {"structured": np.median(own)} | {
        PEERS[name]: np.median(each[0]) for name, each in finished.items()
    }


def draw(sweeps, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, ((title, label), points) in zip(panels, sweeps.items(), strict=True):
        for name, marker in zip(["structured", *PEERS.values()], "osv^", strict=True):
            times = [1e3 * medians.get(name, np.nan) for medians in points.values()]
            axes.semilogy(list(points), times, marker=marker, label=name)
        axes.set(title=title, xlabel=label)
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("median time of a solve (ms)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def main():
    warnings.simplefilter("ignore", UserWarning)
    threadpool_limits(1)
    print(f"{processor()}. Milliseconds: the median, with the p99 in () or the count of instances in [].\n")
    print(f"| Problem | structured | {' | '.join(PEERS.values())} | Least ratio | Cost differs by |")
    print("|---" * 7 + "|")
    by_horizon = {str(steps): measure(f"aircraft, N = {steps}", *aircraft(steps)) for steps in HORIZONS}
    by_size = {f"{nu}, {ny}": measure(f"masses, {nu} in, {ny} out", *chain(nu, ny)) for nu, ny in SIZES}
    sweeps = {("Aircraft", "horizon"): by_horizon, ("Masses, horizon 10", "inputs, outputs"): by_size}
    draw(sweeps, ROOT / "docs" / "structured-solver.png")
    points = [*by_horizon.values(), *by_size.values()]
    ratios = [each[peer] / each["structured"] for each in points for peer in PEERS.values() if peer in each]
    return exit_status(at_least("a peer's least time over ours", min(ratios), 50))


if __name__ == "__main__":
    sys.exit(main())
