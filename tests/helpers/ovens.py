"""An oven with three samples of dead time, and its logs. 40% holds 48 C, and the gain is 0.7 K/%."""

import warnings

import numpy as np

import ddsmpc

TASK = dict(setpoint=48, input_limits=(0, 100))
REST = [48, 40, 40, 40, 40]  # the temperature, the element's power, and the dead time


def oven(x, u):
    return [x[0] + 0.04 * (20 + 0.7 * x[1] - x[0]), x[1] + 0.35 * (x[2] - x[1]), x[3], x[4], u]


def experiment(rows=600, noise=0.1):
    rng, x, y = np.random.default_rng(0), REST, []
    u = ddsmpc.excitation_signal(rows, (20, 70), hold=12, kind="uniform")[:, 0].copy()
    for level in u:
        y.append(x[0] + rng.normal(0, noise))
        x = oven(x, level)
    return u, np.array(y)


def under_pi(
    setpoints, *, rows=1000, digit=0.1, smoothing=1.0, derivative=0.0, deadband=0.0, load=1.0, seed=0
):
    """The setpoints share the rows evenly. The logger rounds the input to `digit`."""
    rng, x, logged = np.random.default_rng(seed), REST, []
    u, integral, seen, drift = 40.0, 40.0, 48.0, 0.0
    for k in range(rows):
        y = round(x[0] + rng.normal(0, 0.1), 2)
        change, drift = smoothing * (y - seen), 0.98 * drift + rng.normal(0, load)
        seen += change
        error = setpoints[k * len(setpoints) // rows] - seen
        wanted = integral + 3 * (error - derivative * change)
        u = wanted if abs(wanted - u) > deadband else u
        logged.append((round(u / digit) * digit, y))
        integral, x = integral + 3 * error / 22, oven(x, u + drift)
    return ddsmpc.Recording(*np.transpose(logged))


def mean_error(controller, period=1):
    """The setpoint goes to 54, and a load arrives at step 150. A good log gives 0.2 to 0.3 K."""
    rng, x, errors = np.random.default_rng(1), REST, []
    with warnings.catch_warnings(action="ignore", category=ddsmpc.StepWarning):
        for k in range(300):
            reading = np.nan if k % period else x[0] + rng.normal(0, 0.1)
            x = oven(x, controller.update(reading, setpoint=54).u[0] + 8 * (k > 150))
            errors.append(abs(x[0] - 54))
    return np.mean(errors)


def tuned(data, **keywords):
    """The controller, and the text of each kind of warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        controller = ddsmpc.tune(data, **TASK | keywords)
    kinds = {warning.category for warning in caught}
    return controller, {
        kind: " ".join(str(w.message) for w in caught if w.category is kind) for kind in kinds
    }
