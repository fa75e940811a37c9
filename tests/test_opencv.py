"""What other packages leave of our OpenCV."""

import subprocess
import sys
import types

import numpy as np
import pytest

from uod_ray import Config, discover
from uod_ray.errors import InputError
from uod_ray.opencv import REPAIR, cv2
from uod_ray.regions.classic.selective_search import selective_search_boxes


@pytest.mark.parametrize(
    ("content", "reason"),
    [("raise ImportError('libGL.so.1: cannot open\\nmore')", "libGL.so.1"), ("", "no attribute 'cvtColor'")],
)
def test_a_broken_build_gives_one_line(tmp_path, content, reason):
    (tmp_path / "cv2.py").write_text(content)
    command = [sys.executable, "-m", "uod_ray", "discover", ".", "--out", "run"]
    job = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    (line,) = job.stderr.splitlines()
    assert job.returncode == 2 and reason in line and REPAIR in line


@pytest.mark.parametrize("left", [None, types.SimpleNamespace(segmentation=types.ModuleType("empty"))])
def test_selective_search_asks_for_the_contrib_build_before_any_work(monkeypatch, drawings, tmp_path, left):
    monkeypatch.setattr(cv2, "ximgproc", left)
    with pytest.raises(InputError, match=REPAIR):
        selective_search_boxes(np.zeros((20, 20, 3), np.uint8), "fast")
    with pytest.raises(InputError, match=REPAIR):
        discover(drawings[0], tmp_path / "run", Config(proposals={"method": "selective-search"}))
    assert not (tmp_path / "run").exists()
