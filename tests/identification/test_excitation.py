import numpy as np
import pytest

from ddsmpc import SettingsError, excitation_signal


@pytest.mark.parametrize("kind", ["binary", "uniform"])
@pytest.mark.parametrize("seed", range(5))
def test_the_signal_keeps_its_limits_and_excites(kind, seed):
    lower, upper = np.array([0.1, -5e3]), np.array([0.7, 1e3])
    u = excitation_signal(200, (lower, upper), hold=4, kind=kind, seed=seed)
    np.testing.assert_array_equal([u.min(axis=0), u.max(axis=0)], [lower, upper])
    np.testing.assert_allclose(u.mean(axis=0), (lower + upper) / 2)
    assert not np.ptp(u.reshape(50, 4, 2), axis=1).any()
    windows = np.array([(u[k : k + 15] / upper).ravel() for k in range(186)])
    assert np.linalg.matrix_rank(windows - windows.mean(axis=0)) == 30


def test_rate_limits_hold_from_the_start():
    u = excitation_signal(300, (0, 10), hold=20, rate_limits=(-1, 2), start=0)
    moves = np.diff(u[:, 0], prepend=0)
    assert (moves.min(), moves.max(), u.min(), u.max()) == (-1, 2, 0, 10)


def test_the_seed_fixes_the_signal():
    first, again, other = (excitation_signal(100, (0, 1), seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"input_limits": (0, None)}, "finite"),
        ({"input_limits": 3}, "pair"),
        ({"hold": 50}, "at least 200 samples"),
        ({"start": 2}, "outside"),
        ({"kind": "binry"}, "binary"),
    ],
)
def test_bad_settings(keywords, message):
    with pytest.raises(SettingsError, match=message):
        excitation_signal(**({"samples": 100, "input_limits": (0, 1)} | keywords))
