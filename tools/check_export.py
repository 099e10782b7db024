"""Check that submodspec/ is what the notebooks export, with sound outputs and links."""

import json
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LOCAL_PATH = re.compile(r"(?<![\w.])/(home|Users|root|tmp|work|private|var/folders)/|[A-Z]:\\\\")
LINK = re.compile(r"\]\(([\w./]+\.(?:ipynb|md))[#)]")


def modules(root: Path) -> dict[Path, str]:
    paths = (root / "submodspec").rglob("*.py")
    return {p.relative_to(root): p.read_text("utf-8") for p in paths if p.name != "_modidx.py"}


def export_faults() -> Iterator[str]:
    """Export into an empty folder, so that a module whose notebook is gone shows up too."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(ROOT / "settings.ini", folder)
        shutil.copytree(ROOT / "nbs", Path(folder) / "nbs")
        export = Path(sysconfig.get_path("scripts"), "nbdev_export")
        subprocess.run([export], cwd=folder, check=True)
        exported, present = modules(Path(folder)), modules(ROOT)
    for path in sorted(exported.keys() | present.keys()):
        if path not in exported:
            yield f"{path} is orphaned: no notebook exports it"
        elif exported[path] != present.get(path):
            yield f"{path} is not current: run `make export`"


def output_faults(path: Path) -> Iterator[str]:
    name, cells = path.relative_to(ROOT), json.loads(path.read_text("utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code" and cell["source"]]
    if [cell["execution_count"] for cell in code] != list(range(1, len(code) + 1)):
        yield f"{name} was not run from top to bottom: run `make rerun NB={name}`"
    for output in (output for cell in code for output in cell["outputs"]):
        shown = {k: v for k, v in output.get("data", {}).items() if k.startswith("text/")}
        if output["output_type"] == "error" or output.get("name") == "stderr":
            yield f"{name} stores an error, a warning or a progress bar"
        elif LOCAL_PATH.search(json.dumps([shown, output.get("text")])):
            yield f"{name} stores a local path"


def link_faults(path: Path) -> Iterator[str]:
    text = path.read_text("utf-8")
    if path.suffix == ".ipynb":
        cells = json.loads(text)["cells"]
        text = "\n".join("".join(c["source"]) for c in cells if c["cell_type"] == "markdown")
    for target in LINK.findall(text):
        if not (path.parent / target).exists():
            yield f"{path.relative_to(ROOT)} links to {target}, which does not exist"


def main() -> None:
    notebooks = [p for p in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in p.parts]
    if not notebooks:
        sys.exit("nbs/ holds no notebook, and nbdev_test would pass on nothing")
    faults = [*export_faults(), *(fault for path in notebooks for fault in output_faults(path))]
    for path in [*notebooks, ROOT / "CONTRIBUTING.md", *(ROOT / "docs").glob("*.md")]:
        faults += link_faults(path)
    if faults:
        sys.exit("\n".join(faults))
    print(f"The export of {len(notebooks)} notebooks is current.")


if __name__ == "__main__":
    main()
