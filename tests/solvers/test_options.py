"""A value that a solver cannot use is an error at design, and not a failure at every step."""

import pytest
from optional_tools import require_backend
from small_controller import assert_solves, small_controller

import ddsmpc

NAN = float("nan")
FOR_IPOPT = [
    {"linear_solver": "custom"},
    {"warm_start_same_structure": "yes"},
    {"output_file": "absent/folder/log"},
    {"tol": NAN},
    {"max_iter": 0},
    {"max_iter": 2.5},
]
UNUSABLE = {
    "clarabel": [
        {"direct_solve_method": "none"},
        {"direct_kkt_solver": False},
        {"max_step_fraction": 2.0},
        {"time_limit": -1.0},
        {"tol_feas": NAN},
        {"tol_gap_abs": -1.0},
        {"max_iter": 0},
    ],
    "ecos": [{"max_iters": 0}, {"max_iters": 2.5}, {"feastol": NAN}, {"bool_vars_idx": [0]}],
    "ipopt": FOR_IPOPT,
    "cyipopt": FOR_IPOPT,
    "pyomo": FOR_IPOPT[:1],
}


@pytest.mark.parametrize(
    ("backend", "options"),
    [(name, options) for name, cases in UNUSABLE.items() for options in cases],
    ids=str,
)
def test_an_unusable_value_is_refused(backend, options):
    require_backend(backend)
    with pytest.raises(ddsmpc.SettingsError, match=next(iter(options))):
        small_controller(backend=backend, solver_options=options)


@pytest.mark.parametrize(
    ("backend", "options"),
    [
        ("clarabel", {"direct_solve_method": "qdldl", "max_iter": 50.0, "time_limit": 1000}),
        ("ecos", {"max_iters": 50.0}),
        ("ipopt", {"linear_solver": "mumps", "max_iter": 50.0}),
        ("cyipopt", {"linear_solver": "mumps", "max_iter": 50.0}),
    ],
)
def test_usable_values_pass_and_no_stray_file_overrides_them(backend, options, tmp_path, monkeypatch, capfd):
    require_backend(backend)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\n")
    assert_solves(small_controller(backend=backend, solver_options=options))
    assert tuple(capfd.readouterr()) == ("", "")
