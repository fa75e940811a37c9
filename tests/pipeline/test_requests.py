"""What a job asks of S3. As a program it measures that at any size, with delays and an outage:

python -m tests.pipeline.test_requests IMAGES DELAY_SECONDS OUTAGE_SECONDS
"""

import json
import os
import subprocess
import sys
import threading
import time
from collections import Counter

import pytest

from tests.pipeline.small import FREE, picture
from tests.running import ROOT
from tests.s3 import BUCKET, counting_server
from uod_ray import Config, discover
from uod_ray.execution.embedded import embedded_ray

IMAGES = 120
CONFIGS = {
    "plug-ins": Config("deep", **FREE),
    "deep": Config("deep", dino={"side": 56}, optimize={"relaxation": "none", "runs": 1}),
}


def count(requests):
    """The lease is renewed by the clock, whatever the images, and is counted apart."""
    answered = [request for request in requests if request.status != 503]
    work = [request for request in answered if not request.key.endswith(".lease")]
    single = [request for request in work if request.key.endswith((".png", ".jpg"))]
    reads = Counter(request.key for request in single if request.method == "GET")
    return {
        "requests": len(work),
        "lease": len(answered) - len(work),
        "refused": len(requests) - len(answered),
        "for single images": len(single),
        "by the driver": sum(request.by_this_process for request in single),
        "most reads of one image": max(reads.values(), default=0),
    }


def interrupt(store, seconds):
    while not any("/thumbnails/" in key for key in list(store.objects)):
        time.sleep(0.1)
    store.slow_down(seconds)


def measure(images, delay, outage):
    counts = {}
    with counting_server(delay) as store:
        os.environ.update(store.environment)
        for number in range(images):
            store.put(f"in/{number}.png", picture(number))
        threading.Thread(target=interrupt, args=(store, outage), daemon=True).start()
        with embedded_ray(cpus=2):
            for name, config in CONFIGS.items():
                for job in ("first", "rerun"):
                    run = discover(f"s3://{BUCKET}/in", f"s3://{BUCKET}/{name}", config)
                    assert len(run.images) == images
                    counts[f"{name} {job}"] = count(store.take())
    return counts


@pytest.fixture(scope="module")
def counts():
    """From a process of its own, whose Ray starts after the server's address is known."""
    command = [sys.executable, "-m", "tests.pipeline.test_requests", str(IMAGES), "0", "1"]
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
    assert counts[f"{name} rerun"]["requests"] <= 80


def test_an_outage_is_waited_out(counts):
    assert counts["plug-ins first"]["refused"] > 0


if __name__ == "__main__":
    print(json.dumps(measure(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])), indent=2))
