"""What holds for every object store, and the way into the tests on emulators."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from tests.running import ROOT, program
from tests.store.emulators import azurite
from uod_ray.errors import InputError
from uod_ray.store.clouds import REMOTE_SCHEMES
from uod_ray.store.location import Location


@pytest.mark.parametrize("scheme", REMOTE_SCHEMES)
@pytest.mark.parametrize("exact_key", [False, True])
@pytest.mark.parametrize(
    "rest", ["me:hush@b/a", "me:hu/sh@b/a", "b/a?sv=1&sig=hush", "b/a?X-Goog-Signature=hush"]
)
def test_an_address_with_credentials_is_refused_without_showing_them(scheme, rest, exact_key):
    with pytest.raises(InputError, match="must not hold credentials") as refusal:
        Location.of(scheme + rest, exact_key=exact_key)
    assert "hu" not in str(refusal.value)


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    """The clients of GCS and Azure may ask metadata servers for credentials, so they get no route out."""
    azurite()
    folder = tmp_path_factory.mktemp("emulated")
    user = ["--map-root-user"] if os.getuid() else []
    isolated = [program("unshare"), *user, "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
    loopback = ["sh", "-c", f'{program("ip")} link set lo up && "$@"; exit $?', "sh"]
    tests = [sys.executable, "-m", "pytest", "tests/store/on_emulators.py", "-p", "no:cacheprovider"]
    files = [f"--basetemp={folder / 'files'}", f"--junitxml={folder / 'cases.xml'}"]
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.upper().startswith(("PYTEST_", "AZURE_", "GOOGLE_", "RAY_"))
        and "PROXY" not in name.upper()
    }
    command = [*isolated, *loopback, *tests, *files]
    ended = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=1500)
    assert (folder / "cases.xml").exists(), ended.stdout + ended.stderr
    return list(ElementTree.parse(folder / "cases.xml").iter("testcase"))


@pytest.mark.parametrize("scheme", ["gs", "az"])
def test_a_job_and_every_kind_of_request_work_on_the_emulator(cases, scheme):
    own = [case for case in cases if scheme in case.get("name").partition("[")[2].strip("]").split("-")]
    assert any(case.get("name").startswith("test_a_job") for case in own), [case.attrib for case in cases]
    problems = [f"{case.get('name')}\n{problem.text}" for case in own for problem in case]
    assert not problems, "\n".join(problems)
