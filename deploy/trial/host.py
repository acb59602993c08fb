"""Running programs, waiting for conditions, and reporting what was shown."""

import os
import shlex
import ssl
import subprocess
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

DEPLOY = Path(__file__).resolve().parent.parent
# Seconds to wait for any one condition. It allows for a busy machine.
PATIENCE = 120

Word = str | Path


class Failure(Exception):
    """Something did not work, and the message says what."""


def attempt(*command: Word, timeout: float = 300) -> subprocess.CompletedProcess[str]:
    """Runs a command to its end, whatever its exit status."""
    try:
        return subprocess.run(command, input="", capture_output=True, text=True, timeout=timeout, check=False)
    except subprocess.TimeoutExpired:
        raise Failure(f"{shlex.join(map(str, command))} has not ended after {timeout} s") from None


def run(*command: Word, timeout: float = 300) -> str:
    """Runs a command that must succeed, and returns its output."""
    done = attempt(*command, timeout=timeout)
    if done.returncode != 0:
        output = (done.stdout + done.stderr)[-3000:]
        raise Failure(f"{shlex.join(map(str, command))} exited with {done.returncode}:\n{output}")
    return done.stdout.strip()


@contextmanager
def background(log: Path, *command: Word) -> Iterator[subprocess.Popen[bytes]]:
    """Keeps a program running during the block. If the block fails, the failure gets the end of its log."""
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
    try:
        yield process
    except Failure as failure:
        raise Failure(f"{failure}\n--- {log.name}\n{log.read_text(errors='replace')[-1500:]}") from None
    finally:
        process.terminate()
        try:
            process.wait(15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def wait_until(what: str, holds: Callable[[], object]) -> None:
    """Waits for `holds` to return something true. Until then it may also fail."""
    deadline = time.monotonic() + PATIENCE
    while True:
        cause = ""
        try:
            if holds():
                return
        except Failure as failure:
            cause = f"\n{failure}"
        if time.monotonic() > deadline:
            raise Failure(f"after {PATIENCE} s it is still not so that {what}{cause}")
        time.sleep(0.5)


def expect(what: str, holds: object) -> None:
    if not holds:
        raise Failure(f"it is not so that {what}")
    print(f"  ok: {what}", flush=True)


def eventually(what: str, holds: Callable[[], object]) -> None:
    start = time.monotonic()
    wait_until(what, holds)
    expect(f"{what} ({time.monotonic() - start:.0f} s)", True)


@contextmanager
def environment(**variables: str) -> Iterator[None]:
    """Sets variables for the programs that the block runs."""
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def get(url: str) -> tuple[int, str]:
    """The status and the body. Like a kubelet's probe, it uses no proxy and accepts any certificate."""
    tls = ssl.create_default_context()
    tls.check_hostname = False
    tls.verify_mode = ssl.CERT_NONE
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls))
    try:
        with opener.open(url, timeout=5) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""
    except OSError as error:
        raise Failure(f"{url}: {error}") from None
