"""The CPU time and memory for listing many empty files, as a folder, a list of paths, a tar and a zip.

python -m benchmarks.listing --files 100000
"""

import argparse
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

_MEASURE = """
import resource, sys, time
import pyarrow as pa
from uod_ray.sources.listing import list_images

def peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

pa.array(["pyarrow imports more on first use"])
before, start = peak(), time.process_time()
count = len(list_images(sys.argv[1]))
print(f"{count:,} files: {time.process_time() - start:.1f} s, {(peak() - before) / 2**20:.0f} MiB")
"""


def make_sources(root: Path, count: int) -> list[Path]:
    folder, paths, tar, zip = sources = [root / name for name in ("folder", "list.txt", "all.tar", "all.zip")]
    with paths.open("w") as lines, tar.open("wb") as headers, zipfile.ZipFile(zip, "w") as archive:
        for number in range(count):
            name = f"{number // 1000:05}/{number:09}.jpg"
            if number % 1000 == 0:
                (folder / name).parent.mkdir(parents=True)
            (folder / name).touch()
            lines.write(f"folder/{name}\n")
            headers.write(tarfile.TarInfo(name).tobuf())
            archive.writestr(name, b"")
        headers.write(bytes(2 * tarfile.BLOCKSIZE))
    return sources


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=100_000)
    count = parser.parse_args().files
    with tempfile.TemporaryDirectory() as scratch:
        for source in make_sources(Path(scratch), count):
            print(f"{source.name:10}", end="", flush=True)
            # Through a shell that forks, so that the peak is not inherited from this process.
            subprocess.run(
                ["sh", "-c", '"$@"; exit $?', "sh", sys.executable, "-c", _MEASURE, source], check=True
            )


if __name__ == "__main__":
    main()
