"""The benchmark of logs with bad rows or under feedback."""

import math

from benchmarks.field import logs
from benchmarks.field.logs import Outcome


def test_a_poor_controller_is_a_miss_unless_its_cause_is_named():
    clean = {"clean": Outcome(0.1, ""), "feedthrough": Outcome(math.nan, "")}
    results = {
        "named": clean | {"regulation": Outcome(math.nan, "The log was taken under feedback.")},
        "vague": clean | {"regulation": Outcome(0.3, "Try it with care.")},
        "lost": clean | {"regulation": Outcome(math.inf, ""), "codes": Outcome(0.12, "an error code")},
    }
    missed = logs.table(results, ["regulation", "codes"]).missed
    assert [miss.text.split(":")[0] for miss in missed] == ["vague, regulation", "lost, regulation", "codes"]


def test_one_plant_meets_every_target(capsys):
    assert logs.main(["--plants", "tank"]) == 0
    assert "refused*" in capsys.readouterr().out
