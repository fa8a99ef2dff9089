import numpy as np
import pandas as pd
import pytest

from ddsmpc import DataError, DataWarning, Recording, SettingsError, read_recording
from ddsmpc.commands import _logs
from ddsmpc.identification.recording import joined

K = np.arange(10.0)


def test_without_exogenous_signals_there_are_zero_columns():
    data = joined([Recording(K, K), Recording(K, K)])[3:]
    assert data.exogenous.shape == (17, 0) and data.exogenous_names == ()


def test_exogenous_signals_survive_slicing_and_joining():
    data = Recording(K, K, exogenous=np.column_stack([K + 10, K + 20]), breaks=[4])
    assert data.exogenous_names == ("d0", "d1") and not data.exogenous.flags.writeable
    named = Recording(K, K, exogenous=pd.Series(K + 10, name="sun"), breaks=[4])
    both = joined([named.segments[1], named[:2]])
    assert both.exogenous[:, 0].tolist() == [14, 15, 16, 17, 18, 19, 10, 11]
    assert both.exogenous_names == ("sun",)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Recording(K, K, exogenous=K[1:]), "exogenous has 9"),
        (lambda: Recording([1, 2], [1, 2], exogenous=[1, np.nan]), "exogenous is NaN in row 1"),
        (lambda: Recording(K, K, exogenous_names=["sun"]), "exogenous has 0 channel"),
        (lambda: Recording(K, K, exogenous=K, exogenous_names=["u0"]), "its own name"),
        (lambda: joined([Recording(K, K, exogenous=K), Recording(K, K)]), "0 exogenous signal"),
    ],
)
def test_bad_exogenous_signals(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_exogenous_columns_are_read_and_make_holes():
    log = {"time": K, "u": K, "y": K, "w": -K, "sun": np.where(K == 3, np.nan, K + 10)}
    with pytest.warns(DataWarning, match="'sun' is missing"):
        data = read_recording(log, "u", "y", exogenous=["sun"], disturbances="w")
    assert data.exogenous_names == ("sun",) and data.breaks == (3,)
    np.testing.assert_array_equal(np.hstack([data.exogenous - 10, -data.w]), np.hstack([data.u, data.u]))
    with pytest.raises(SettingsError, match="chosen twice"):
        read_recording(log, "u", "y", exogenous="u")


def test_the_flag_takes_a_list_of_columns():
    arguments = dict.fromkeys(_logs._READING) | {"exogenous": "sun, wind"}
    assert _logs.reading_options(arguments) == {"exogenous": ["sun", "wind"]}
