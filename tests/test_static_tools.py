"""Tools that read the package without running it see its real signatures after `make install`."""

import os
import re
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np

SCRIPT = """\
import ddsmpc
reveal_type(ddsmpc.design)
ddsmpc.design(ddsmpc.Recording([0.0], [0.0]), horizn=10)

import numpy as np
data, by_name, lower = ddsmpc.Recording([0.0], [0.0]), {"y0": 1.0}, [0.0, None]
ddsmpc.design(data, Q=by_name, R=np.eye(2), rate_weight=[[1, 0], [0, 1]], disturbance_cov=0.1)
ddsmpc.design(data, input_limits=(lower, {"u0": 1, 1: 2.5}), rate_limits=(None, np.ones(2)), setpoint=[1, 2])
ddsmpc.design(data, input_limits=[[0, None], 1], rate_limits=np.array([-1, 1]))
controller = ddsmpc.design(data, constraints=[ddsmpc.HalfSpace(outputs=by_name, upper=1)])
controller.step([[0.0]], np.zeros((1, 1)), by_name, parameters={"price": [1, 2], "budget": 3})
controller.solve([0, 1], np.zeros(2), 1)
"""


def test_mypy_resolves_design_in_a_users_script(tmp_path):
    venv.create(tmp_path / "venv", symlinks=True)
    python = tmp_path / "venv" / "bin" / "python"
    (packages,) = (tmp_path / "venv").glob("lib/*/site-packages")
    (packages / "numpy").symlink_to(Path(np.__file__).parent)
    (tmp_path / "script.py").write_text(SCRIPT)
    clean = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "MYPYPATH")}

    subprocess.run([python, Path(__file__).parents[1] / "tools" / "link_package.py"], env=clean, check=True)
    mypy = [sys.executable, "-m", "mypy", "--config-file=", "--python-executable", python, "script.py"]
    done = subprocess.run(mypy, cwd=tmp_path, env=clean, capture_output=True, text=True)

    signature = r'Revealed type is "def \(\w+: [\w.]*Recording\b.* horizon: .*\) -> [\w.]*Controller"'
    assert re.search(signature, done.stdout), done.stdout + done.stderr
    assert 'Unexpected keyword argument "horizn"' in done.stdout
    assert "Found 1 error" in done.stdout, done.stdout
