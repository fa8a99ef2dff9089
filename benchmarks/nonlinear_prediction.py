"""Ten-step errors on the cascaded tanks: python benchmarks/nonlinear_prediction.py dataBenchmark.csv

The file is by Schoukens, Mattsson, Wigren and Noël, DOI 10.4121/12960104.v1.
"""

import sys
import warnings

import numpy as np

import ddsmpc

LAG, STEPS = 3, 10


def main(path):
    warnings.simplefilter("ignore", ddsmpc.DataWarning)
    u_fit, u, y_fit, y = np.genfromtxt(path, delimiter=",", skip_header=1, usecols=range(4)).T
    print("| Predictor | RMS error at step 10 | Errors beyond 3 standard deviations |\n|---|---|---|")
    kinds = {"linear": {}, '`curves="auto"`': {"curves": "auto"}}
    kinds |= {f"`polynomial({degree})`": {"features": ddsmpc.polynomial(degree)} for degree in (2, 3, 4)}
    for name, keywords in kinds.items():
        predictor = ddsmpc.fit(ddsmpc.Recording(u_fit, y_fit), lag=LAG, feedthrough=False, **keywords)
        ahead = [predictor.predict(u[:k], y[:k], u[k : k + STEPS]) for k in range(LAG, len(u) - STEPS + 1)]
        mean, std = np.array([[forecast.mean[-1, 0], forecast.std[-1, 0]] for forecast in ahead]).T
        errors = mean - y[LAG + STEPS - 1 :]
        print(f"| {name} | {np.sqrt(np.mean(errors**2)):.3f} | {np.mean(np.abs(errors) > 3 * std):.1%} |")


if __name__ == "__main__":
    main(sys.argv[1])
