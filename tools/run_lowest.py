"""Run pytest, with the arguments given, on the lowest versions that setup.py allows."""

import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "build" / "lowest"


def floors() -> str:
    """Each `name>=version` of setup.py, as a constraint for pip."""
    found = re.findall(
        r'"([\w-]+)(?:\[[\w,]+\])?>=([\d.]+)"', (ROOT / "setup.py").read_text("utf-8")
    )
    return "".join(sorted({f"{name}=={version}\n" for name, version in found}))


def main() -> None:
    builder = venv.EnvBuilder(with_pip=True, symlinks=os.name != "nt")
    if not (FOLDER / "pyvenv.cfg").exists():
        builder.create(FOLDER)
    python = builder.ensure_directories(FOLDER).env_exec_cmd
    (constraints := FOLDER / "floors.txt").write_text(floors(), "utf-8")
    install = ["install", "--quiet", "--constraint", str(constraints), "--editable", ".[test]"]
    if subprocess.run([python, "-m", "pip", *install], cwd=ROOT).returncode:
        sys.exit("The lowest versions cannot be installed together. They need Python 3.11 or 3.12.")
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache, "OPENBLAS_NUM_THREADS": "1"}
        tests = subprocess.run([python, "-m", "pytest", "-q", *sys.argv[1:]], cwd=ROOT, env=env)
    sys.exit(tests.returncode)


if __name__ == "__main__":
    main()
