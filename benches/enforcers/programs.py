"""Real programs under `run`, each fetching one file from another host."""

import hashlib
import random
import subprocess
import sys
import time
import zipfile
from pathlib import Path

from rig import Rig, run, wait_for_port

GRANT, SIZE = 4e7, 50_000_000
NAME = "ballast-1.0-py3-none-any.whl"


def write_wheel(path: Path) -> None:
    with zipfile.ZipFile(path, "w") as wheel:
        wheel.writestr("ballast.bin", random.Random(1).randbytes(SIZE))
        wheel.writestr("ballast-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: ballast\nVersion: 1.0\n")
        wheel.writestr("ballast-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")


def measure(rig: Rig) -> None:
    rig.apply(f"links = [{{ id = 'link', capacity = {GRANT} }}]\ngroups = [{{ id = 'backups', paths = [['link']] }}]")
    far, served = rig.host(), rig.folder / "served"
    # With no way out, rsync's lookups of names fail at once.
    run(f"{far.enter} ip route del default")
    served.mkdir()
    write_wheel(served / NAME)
    (rig.folder / "rsyncd.conf").write_text(f"[files]\npath = {served}\nuid = root\n")
    rig.spawn(f"{far.enter} {sys.executable} -m http.server 80 --directory {served}")
    rig.spawn(f"{far.enter} rsync --daemon --no-detach --config {rig.folder}/rsyncd.conf", stdin=subprocess.DEVNULL)
    for port in (80, 873):
        wait_for_port(port, far.address)
    url = f"http://{far.address}"
    pip = f"{sys.executable} -m pip --isolated --quiet download --no-cache-dir --trusted-host {far.address}"
    commands = {
        "curl": f"curl --silent --fail --remote-name {url}/{NAME}",
        "pip": f"{pip} --no-index --find-links {url}/ ballast",
        "rsync": f"rsync rsync://{far.address}/files/{NAME} .",
        "rclone": f"rclone --quiet copy --http-url {url} :http: .",
    }
    expected = (served / NAME).read_bytes()
    for program, command in commands.items():
        (folder := rig.folder / program).mkdir()
        began = time.monotonic()
        run(f"{rig.binary} run --group backups -- {command}", cwd=folder)
        share = 8 * len(expected) / (time.monotonic() - began) / GRANT
        assert hashlib.sha256((folder / NAME).read_bytes()).digest() == hashlib.sha256(expected).digest(), program
        print(f"{program}: the same SHA-256, at {share:.1%} of the grant from start to exit")
