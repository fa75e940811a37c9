"""What a job asks of S3. As a program it measures that at any size, with delays and an outage:

python -m tests.pipeline.test_requests IMAGES DELAY_SECONDS OUTAGE_SECONDS UNCACHED_IMAGES
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections import Counter
from unittest import mock

import pytest

from tests.pipeline.small import BRIEF, FREE, picture
from tests.running import ROOT
from tests.s3 import BUCKET, counting_server
from uod_ray import Config, discover
from uod_ray.execution import pool
from uod_ray.execution.embedded import embedded_ray

IMAGES, UNCACHED = 200, 10
CONFIGS = {
    "plug-ins": Config("deep", **FREE),
    "deep": Config("deep", dino={"side": 56}, optimize={"relaxation": "none", "runs": 1}, **BRIEF),
}


def count(requests):
    """The lease and the status are renewed by the clock, whatever the images, and are counted apart."""
    answered = [request for request in requests if request.status != 503]
    work = [request for request in answered if not request.key.endswith((".lease", "/status.json"))]
    single = [request for request in work if request.key.endswith((".png", ".jpg"))]
    reads = Counter(request.key for request in single if request.method == "GET")
    return {
        "requests": len(work),
        "by the clock": len(answered) - len(work),
        "refused": len(requests) - len(answered),
        "for single images": len(single),
        "by the driver": sum(request.by_this_process for request in single),
        "most reads of one image": max(reads.values(), default=0),
    }


class Forgetful(pool.Worker):
    """Keeps no download, as in a collection that is far larger than a worker's cache."""

    def __init__(self):
        from uod_ray.execution.images import _downloads

        _downloads.size = 2**60


def interrupt(store, seconds):
    while not any("/thumbnails/" in key for key in list(store.objects)):
        time.sleep(0.1)
    store.slow_down(seconds)


def measure(images, delay, outage, uncached):
    counts = {}
    with counting_server(delay) as store:
        os.environ.update(store.environment)
        for number in range(images):
            store.put(f"in/{number}.png", picture(number))
        threading.Thread(target=interrupt, args=(store, outage), daemon=True).start()
        with embedded_ray(cpus=1):
            for name, config in CONFIGS.items():
                for job in ("first", "rerun"):
                    run = discover(f"s3://{BUCKET}/in", f"s3://{BUCKET}/{name}", config)
                    assert len(run.images) == images
                    counts[f"{name} {job}"] = count(store.take())
            # With the models at hand, as for all but the samples of a large collection.
            for number in range(images, images + uncached):
                store.put(f"in/{number}.png", picture(number))
            with mock.patch.object(pool, "Worker", Forgetful):
                discover(f"s3://{BUCKET}/in", f"s3://{BUCKET}/deep", CONFIGS["deep"], update=True)
            counts["deep uncached"] = count(store.take())
            counts["skipped"] = skipped_objects(store)
    return counts


def skipped_objects(store):
    store.forbidden, store.archived = {"in/0.png"}, {"in/1.png"}
    listed = [f"s3://{BUCKET}/in/{name}.png" for name in (*range(6), "gone")]
    run = discover(listed, f"s3://{BUCKET}/faults", CONFIGS["plug-ins"])
    assert len(run.images) == 4
    return dict(zip(*run.skipped.to_pydict().values(), strict=True))


@pytest.fixture(scope="module")
def counts():
    """From a process of its own, whose Ray starts after the server's address is known."""
    command = [sys.executable, "-m", "tests.pipeline.test_requests", str(IMAGES), "0", "1", str(UNCACHED)]
    job = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert job.returncode == 0, job.stderr
    return json.loads(job.stdout)


@pytest.mark.parametrize("name", CONFIGS)
def test_an_image_costs_few_requests_and_none_of_the_drivers(counts, name):
    first = counts[f"{name} first"]
    assert 3 * IMAGES <= first["for single images"] < first["requests"] <= 8 * IMAGES
    assert first["by the driver"] == 0


@pytest.mark.parametrize("name", CONFIGS)
def test_a_rerun_asks_for_no_image(counts, name):
    assert counts[f"{name} rerun"]["for single images"] == 0
    assert counts[f"{name} rerun"]["requests"] <= 80  # 0.1 an image from 800 images on


def test_deep_reads_an_image_in_at_most_three_passes(counts):
    """Two requests each, and the thumbnail, leave one an image for the shards of a large collection."""
    assert 3 * UNCACHED <= counts["deep uncached"]["for single images"] <= 7 * UNCACHED


def test_a_forbidden_an_archived_and_a_vanished_object_are_named(counts):
    reasons = counts["skipped"]
    assert reasons.keys() == {"0.png", "1.png", "gone.png"}
    assert "denied" in reasons["0.png"] and "archived" in reasons["1.png"]
    assert "does not exist" in reasons["gone.png"]


def test_an_outage_is_waited_out(counts):
    assert counts["plug-ins first"]["refused"] > 0


if __name__ == "__main__":
    print(
        json.dumps(
            measure(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3]), int(sys.argv[4])), indent=2
        )
    )
