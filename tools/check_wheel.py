"""Runs the README's example and the aircraft study on the installed ddsmpc, with no compiler to be found.

python tools/check_wheel.py
"""

import os
import re
import tempfile
import warnings
from pathlib import Path

README = Path(__file__).resolve().parents[1] / "README.md"


def main() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        cache = Path(folder, "cache")
        os.environ |= {"PATH": "", "CC": "", "DDSMPC_CACHE": str(cache)}
        import ddsmpc

        names: dict = {}
        with warnings.catch_warnings(action="error", category=ddsmpc.DesignWarning):
            exec(re.findall(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)[0], names)
        names["controller"].save(Path(folder, "saved.npz"))
        assert names["step"].status == "optimal"
        assert names["controller"].backend == ddsmpc.load(Path(folder, "saved.npz")).backend == "structured"

        study = ddsmpc.run(
            "aircraft", experiments=["Scheme I", "Scheme II"], runs=20, out=Path(folder, "out")
        )
        assert [(each["backend"], each["failed_runs"]) for each in study.experiments] == [
            ("structured", 0)
        ] * 2
        assert not list(cache.glob("*")), "something was compiled"
    print(f"{Path(ddsmpc.__file__).parent} runs without a compiler")


if __name__ == "__main__":
    main()
