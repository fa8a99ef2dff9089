"""A solver executable that speaks AMPL's protocol: it reads STUB.nl and writes STUB.sol."""

import sys
from pathlib import Path

import casadi as ca


def solve_nl(path, **options):
    """The variables in the file's order, and IPOPT's verdict."""
    nl = ca.NlpBuilder()
    nl.import_nl(str(path))
    settings = {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"} | options}
    solver = ca.nlpsol("solver", "ipopt", nl, settings)
    result = solver(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
    return result["x"].full().ravel().tolist(), solver.stats()["return_status"], len(nl.g)


def typed(text):
    for kind in (int, float, str):
        try:
            return kind(text)
        except ValueError:
            continue


if __name__ == "__main__":
    if sys.argv[1] in ("-v", "--version"):
        print("Ipopt 3.14.0, ASL(20190605)")
        sys.exit()
    stub = Path(sys.argv[1])
    given = dict(word.split("=") for word in sys.argv[2:] if "=" in word)
    x, verdict, rows = solve_nl(stub.with_suffix(".nl"), **{key: typed(text) for key, text in given.items()})
    code = {"Solve_Succeeded": 0, "Infeasible_Problem_Detected": 200}.get(verdict, 400)
    lines = [verdict, "", "Options", 3, 1, 1, 0, rows, 0, len(x), len(x), *x, f"objno 0 {code}"]
    stub.with_suffix(".sol").write_text("".join(f"{line}\n" for line in lines))
