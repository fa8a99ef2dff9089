"""Tools that read the package without running it see its real signatures after `make install`."""

import os
import re
import subprocess
import sys
import venv
from pathlib import Path

SCRIPT = """\
import ddsmpc
reveal_type(ddsmpc.design)
ddsmpc.design(ddsmpc.Recording([0.0], [0.0]), horizn=10)
"""


def test_mypy_resolves_design_in_a_users_script(tmp_path):
    venv.create(tmp_path / "venv", symlinks=True)
    python = tmp_path / "venv" / "bin" / "python"
    (tmp_path / "script.py").write_text(SCRIPT)
    clean = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "MYPYPATH")}

    subprocess.run([python, Path(__file__).parents[1] / "tools" / "link_package.py"], env=clean, check=True)
    mypy = [sys.executable, "-m", "mypy", "--config-file=", "--python-executable", python, "script.py"]
    done = subprocess.run(mypy, cwd=tmp_path, env=clean, capture_output=True, text=True)

    signature = r'Revealed type is "def \(\w+: [\w.]*Recording\b.* horizon: .*\) -> [\w.]*Controller"'
    assert re.search(signature, done.stdout), done.stdout + done.stderr
    assert 'Unexpected keyword argument "horizn"' in done.stdout
