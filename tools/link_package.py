"""Shows the checkout to type checkers and editors as the one package that it is when installed.

The layers stand at the top of the checkout, and pyproject.toml maps them into `ddsmpc`. An editable install
follows that map with an import hook, which tools that only read files cannot run. So this builds a folder of
links with the installed layout, and puts it on the path of the Python that runs it.

    python tools/link_package.py            links inside the virtual environment
    python tools/link_package.py FOLDER     links in FOLDER, for use in PYTHONPATH
"""

import argparse
import shutil
import sys
import sysconfig
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def link_package(folder: Path) -> None:
    settings = tomllib.loads((CHECKOUT / "pyproject.toml").read_text(encoding="utf-8"))
    places = settings["tool"]["setuptools"]["package-dir"]
    package = folder / "ddsmpc"
    shutil.rmtree(package, ignore_errors=True)
    package.mkdir(parents=True)
    for entry in (CHECKOUT / places.pop("ddsmpc")).iterdir():
        if entry.name != "__pycache__":
            (package / entry.name).symlink_to(entry)
    for name, place in places.items():
        (package / name.removeprefix("ddsmpc.")).symlink_to(CHECKOUT / place)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    if folder := parser.parse_args().folder:
        link_package(folder)
    else:
        links = Path(sys.prefix) / "links"
        link_package(links)
        Path(sysconfig.get_path("purelib"), "ddsmpc-links.pth").write_text(f"{links}\n", encoding="utf-8")
