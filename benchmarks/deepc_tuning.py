"""Tunes both methods for the scenario `deepc`, then compares them: python benchmarks/deepc_tuning.py

Tuning uses four records, and the comparison eight others, each with its own disturbances. DeePC has no risk
to set, so it is also given a bound that is moved inwards by hand, to compare costs at equal violation rates.
"""

import sys
import tomllib
import warnings

import numpy as np
from aims import at_most, exit_status

import ddsmpc
from ddsmpc.scenarios.preparation import excite, prepare
from ddsmpc.scenarios.scenario import BUILT_IN, load_scenario
from ddsmpc.scenarios.simulation import simulate

SCENARIO = tomllib.loads((BUILT_IN / "deepc.toml").read_text())
BOUND, SETTLED = SCENARIO["controller"]["constraints"][0], 10
NOISES = {"none": {"kind": "none"}, "0.05": {"kind": "gaussian", "std": 0.05}}
TUNING, TESTING = (range(100, 104), 2), (range(200, 208), 15)  # the seeds, and the runs for each
GIVEN_TO_TUNE = (
    "Q",
    "R",
    "rate_weight",
    "setpoint",
    "constraints",
    "input_limits",
    "feedthrough",
    "use_current_output",
)
LAGS = (2, 3, 4, 6, 8, 12)
GRIDS = {
    "projected": (10.0 ** np.arange(-2, 5), (1e0, 1e2, 1e4, 1e6)),
    "ridge": (10.0 ** np.arange(-4, 0.1, 0.5), (1e0, 1e2, 1e4, 1e6)),
    "lasso": (10.0 ** np.arange(-4, -0.9, 0.5), (1e0, 1e2)),
}


def prepared_with(settings, noise, seed):
    experiment = {"name": "one", "seed": seed, **settings}
    return prepare(
        load_scenario(SCENARIO | {"sensor_noise": noise, "experiment": [experiment]}).experiments[0]
    )


def chosen_by_tune(noise, seed):
    """On this seed's own record. It is given the cost that is scored, the limits and the bound."""
    prepared = prepared_with({}, noise, seed)
    run, table = prepared.simulation, prepared.experiment.data
    record = excite(table, run.plant, run.disturbance, run.sensor, seed, np.zeros((table.samples, 0)))
    given = {key: prepared.controller.settings[key] for key in GIVEN_TO_TUNE}
    controller = ddsmpc.tune(record, **given)
    return {key: controller.settings[key] for key in controller.reasons}


def measure(settings, noise, seeds, runs):
    """The average cost, and the share of settled steps beyond the true bound."""
    costs, broken = [], []
    for seed in seeds:
        prepared = prepared_with(settings(noise, seed) if callable(settings) else settings, noise, seed)
        batch = simulate(prepared.simulation, prepared.controller, range(runs))
        costs.append(batch["stage_cost"].mean())
        broken.append(np.mean(batch["y"][:, SETTLED:] > BOUND["upper"]))
    return np.mean(costs), np.mean(broken)


def tuned(fixed, choices, noise):
    """Tries every value of one setting after another, until no change lowers the cost."""
    best, costs = {key: values[len(values) // 2] for key, values in choices.items()}, {}

    def cost(settings):
        key = tuple(settings.values())
        if key not in costs:
            costs[key] = measure(fixed | settings, noise, *TUNING)[0]
        return costs[key]

    while True:
        last = best
        for key, values in choices.items():
            best = min((best | {key: value} for value in values), key=cost)
        if best == last:
            return fixed | best, cost(best)


def as_in_the_scenario():
    """The scenario's own experiments and `tune`, with no search: python benchmarks/deepc_tuning.py --quick"""
    for label, noise in NOISES.items():
        for experiment in SCENARIO["experiment"]:
            if experiment.get("sensor_noise", NOISES["none"]) == noise:
                print(label, experiment["name"], *measure(experiment, noise, *TESTING), flush=True)
        print(label, "tune", *measure(chosen_by_tune, noise, *TESTING), flush=True)


def main():
    print(
        "| Sensor noise | Controller | Settings | Average cost | Steps beyond the bound |\n"
        + "|---" * 5
        + "|"
    )
    missed = []
    for label, noise in NOISES.items():
        rows, found = [("DeePC, untuned", {"formulation": "deepc", "terminal": "auto"})], []
        for regulariser, (on_g, on_y) in GRIDS.items():
            choices = {"deepc_lambda_g": list(map(float, on_g)), "deepc_lambda_y": on_y, "lag": LAGS}
            fixed = {"formulation": "deepc", "deepc_regulariser": regulariser}
            found.append(tuned(fixed, choices | {"terminal": ("auto", "cost")}, noise))
            rows.append((f"DeePC, {regulariser}", found[-1][0]))
        for distance in (0.1, 0.15, 0.2):
            moved = {"constraints": [BOUND | {"upper": BOUND["upper"] - distance}]}
            rows.append(
                (f"best DeePC, bound moved by {distance}", min(found, key=lambda pair: pair[1])[0] | moved)
            )
        for distribution in ("gaussian", "any"):
            fixed = {"distribution": distribution}
            rows.append((f"stochastic, {distribution}", tuned(fixed, {"lag": LAGS}, noise)[0]))
        for name, settings in [*rows, ("`tune`", chosen_by_tune)]:
            keys = ("lag", "deepc_lambda_g", "deepc_lambda_y", "terminal")
            shown = ", ".join(
                f"{key.removeprefix('deepc_')} {settings[key]}"
                for key in keys
                if not callable(settings) and key in settings
            )
            cost, broken = measure(settings, noise, *TESTING)
            print(f"| {label} | {name} | {shown} | {cost:.4f} | {broken:.1%} |", flush=True)
            if settings is chosen_by_tune:  # its runs are too short to learn a margin
                missed += at_most(f"noise {label}: tune's share of violations", broken, BOUND["risk"], 0.12)
    return exit_status(missed)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    sys.exit(as_in_the_scenario() if "--quick" in sys.argv else main())
