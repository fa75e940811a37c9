"""Windows has no fcntl. Here the module is hidden, which is as near as these tests come to that system."""

import shutil
import subprocess
import sys

from tests.running import ROOT

COMMANDS = """
import contextlib, io, sys

sys.modules["fcntl"] = None
from uod_ray.cli import main

for line in sys.argv[1:]:
    sys.argv, status = ["uod-ray", *line.split()], 0
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main()
        except SystemExit as end:
            status = end.code or 0
    print(status)
"""


def test_a_run_can_be_used_and_what_cannot_work_says_so(tmp_path):
    folder = shutil.copytree(ROOT / "tests/runs/format-1", tmp_path / "copy")
    statuses = {
        "--help": "0",
        f"report {folder}/run": "0",
        f"evaluate {folder}/run --truth {folder}/objects.csv": "0",
        f"export {folder}/run --format coco --out {folder}/labels.json": "0",
        f"demo --out {folder}/new": "2",
        f"discover {folder}/photos --out {folder}/new": "2",
    }
    command = [sys.executable, "-c", COMMANDS, *statuses]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert output.stdout.split() == list(statuses.values()), output.stderr
    assert output.stderr.count("cannot be computed on Windows: use WSL 2") == 2
    assert (folder / "labels.json").exists() and not (folder / "new").exists()
