"""Install from a wheel, the sdist and a git URL into new environments, and try each one out.

The git URL installs the last commit; the other two are built from the working tree.
"""

import os
import re
import subprocess
import sys
import tempfile
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NO_EXTRAS = """
import importlib.util, pathlib
import submodspec as ss

assert "site-packages" in ss.__file__, ss.__file__
assert (pathlib.Path(ss.__file__).parent / "py.typed").exists()
for name in ("nbdev", "fastcore", "sklearn"):
    assert importlib.util.find_spec(name) is None, name
pathlib.Path("t.parquet").write_bytes(b"PAR1" + bytes([21]))  # how every such file begins
features = {"sklearn": lambda: ss.SubsetRegressor, "parquet": lambda: ss.read_table("t.parquet")}
for extra, feature in features.items():
    try:
        feature()
    except ImportError as error:
        assert f"submodspec[{extra}]" in str(error), error
    else:
        raise AssertionError(f"{extra} worked without its extra")
"""


def run(*command: str | Path, cwd: Path) -> str:
    """Run a command that sees none of the developer's data or code, and return what it printed."""
    hidden = ("SUBMODSPEC_DATA", "PYTHONPATH", "NUMBA_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")
    env = {name: value for name, value in os.environ.items() if name not in hidden}
    env |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"}
    if "pip" not in command and "build" not in command:
        env["XDG_CACHE_HOME"] = str(cwd / "cache")
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def try_out(source: str, folder: Path) -> None:
    example = re.search(
        r"```python\n(.*?)```\n\n(.*?)\n\n", (ROOT / "README.md").read_text("utf-8"), re.S
    )
    if example is None:
        sys.exit("README.md has no example with output")
    folder.mkdir()
    builder = venv.EnvBuilder(symlinks=os.name != "nt")
    builder.create(folder / "env")
    python = Path(builder.ensure_directories(folder / "env").env_exec_cmd)
    run(
        sys.executable,
        "-m",
        "pip",
        "--python",
        python,
        "install",
        "--no-compile",
        source,
        cwd=folder,
    )
    run(python.with_name("submodspec"), "reproduce", "--quick", "--out", "out", cwd=folder)
    if not all(any((folder / "out").glob(pattern)) for pattern in ("*.csv", "*.png")):
        sys.exit(f"{source}: reproduce wrote no tables or no figures")
    printed, promised = run(python, "-c", example[1], cwd=folder), example[2]
    if printed.split() != promised.split():
        sys.exit(f"{source}: the README shows\n{promised}\nbut its example printed\n{printed}")
    run(python, "-c", NO_EXTRAS, cwd=folder)
    print(f"The install from the {folder.name} works.", flush=True)


def main() -> None:
    with tempfile.TemporaryDirectory() as name, ThreadPoolExecutor(3) as pool:
        folder = Path(name)
        run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
        sources = {
            "wheel": str(next(folder.glob("*.whl"))),
            "sdist": str(next(folder.glob("*.tar.gz"))),
            "git-url": f"git+{ROOT.as_uri()}",
        }
        list(pool.map(try_out, sources.values(), (folder / kind for kind in sources)))


if __name__ == "__main__":
    main()
