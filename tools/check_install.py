"""Install from a wheel, the sdist and a git URL into a new environment, and try each one out.

The git URL installs the last commit; the other two are built from a copy of the working tree.
All three hold the same code and requirements. So they share the environment, and only the first
runs the examples, which have to compile.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
NO_EXTRAS = """
import importlib.util, pathlib, pkgutil
import submodspec as ss

assert "site-packages" in ss.__file__, ss.__file__
assert (pathlib.Path(ss.__file__).parent / "py.typed").exists()
for module in pkgutil.walk_packages(ss.__path__, "submodspec."):
    if "estimator" not in module.name and ".book." not in module.name:  # these need extras
        importlib.import_module(module.name)
ss.datasets.load_boston(), ss.datasets.world_bank_problem()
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

# Each line with a comment must fail in the way that it names, and no other line may.
TYPED = """
from typing import assert_type
import submodspec as ss

X, y = ss.datasets.load_boston()
assert_type(ss.select(X, y, 3), ss.Selection)
assert_type(ss.select(X, y, "bic").curve, ss.Curve)
assert_type(ss.select(ss.Problem.from_data(X, y), k="cv"), ss.TunedSelection)
ss.SubsetRegressor(k="bic", missing="drop")
ss.selct(1, nonsense=2)  # type: ignore[attr-defined]
ss.select(X, y, 3).curve  # type: ignore[attr-defined]
ss.select([[1.0]], [1.0], 3, missing="skip")  # type: ignore[call-overload]
ss.Problem.from_data("houses.csv", y)  # type: ignore[arg-type]
"""
COMPLETED = """
import jedi, submodspec as ss

complete = lambda line: {c.name for c in jedi.Script(f"import submodspec as ss; {line}").complete()}
assert set(dir(ss)) <= complete("ss."), set(dir(ss)) - complete("ss.")
assert "time_limit=" in complete("ss.select(X, y, time_")
assert "upper_bound" in complete("ss.select([[1.0]], [1.0], 1).upp")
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


def build(python: Path, folder: Path) -> tuple[str, str]:
    """The wheel and the sdist of the working tree."""
    files = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in files.split("\0"):
        if (ROOT / name).is_file():
            (folder / "tree" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / "tree" / name)
    run(python, "-m", "pip", "install", "build", cwd=folder)
    run(python, "-m", "build", "--outdir", folder, folder / "tree", cwd=folder)
    run(python, "-m", "pip", "uninstall", "--yes", "build", cwd=folder)
    return str(next(folder.glob("*.whl"))), str(next(folder.glob("*.tar.gz")))


def run_examples(python: Path, folder: Path) -> None:
    readme = (ROOT / "README.md").read_text("utf-8")
    if not (example := re.search(r"```python\n(.*?)```\n\n(.*?)\n\n", readme, re.S)):
        sys.exit("README.md has no example with output")
    run(python.with_name("submodspec"), "reproduce", "--quick", "--out", "out", cwd=folder)
    if not all(any((folder / "out").glob(pattern)) for pattern in ("*.csv", "*.png")):
        sys.exit("reproduce wrote no tables or no figures")
    printed, promised = run(python, "-c", example[1], cwd=folder), example[2]
    if printed.split() != promised.split():
        sys.exit(f"the README shows\n{promised}\nbut its example printed\n{printed}")


def check_editors(python: Path, folder: Path) -> None:
    """See the installed package as mypy and Jedi do."""
    run(python, "-m", "pip", "install", "--no-compile", "mypy", "jedi", cwd=folder)
    run(python, "-m", "mypy", "--strict", "-c", TYPED, cwd=folder)
    run(python, "-c", COMPLETED, cwd=folder)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, builder = Path(name), venv.EnvBuilder(symlinks=os.name != "nt", with_pip=True)
        builder.create(folder / "env")
        python = Path(builder.ensure_directories(folder / "env").env_exec_cmd)
        wheel, sdist = build(python, folder)
        sources = {"wheel": wheel, "sdist": sdist, "git URL": f"git+{ROOT.as_uri()}"}
        for kind, source in sources.items():
            run(python, "-m", "pip", "install", "--no-compile", source, cwd=folder)
            if source == wheel:
                run_examples(python, folder)
                check_editors(python, folder)
            run(python, "-c", NO_EXTRAS, cwd=folder)
            run(python.with_name("submodspec"), "--help", cwd=folder)
            run(python, "-m", "pip", "uninstall", "--yes", "submodspec", cwd=folder)
            print(f"The install from the {kind} works.", flush=True)


if __name__ == "__main__":
    main()
