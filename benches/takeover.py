"""Times the takeover of 1,000 networks after `kill -9`, for docs/operations.md.

    python3 benches/takeover.py target/release/shadowprice postgres://localhost/empty

The database must be empty. Each network is examples/two-links.toml, and has no clients.
"""

import subprocess
import sys
import time
from pathlib import Path
from threading import Thread

NETWORKS = 1000
ROUNDS = 3
EXAMPLE = Path(__file__).parent.parent / "examples" / "two-links.toml"


class Server:
    def __init__(self, binary: str, database: str, port: int, *flags: str) -> None:
        self.address = f"127.0.0.1:{port}"
        serve = [binary, "serve", "--listen", self.address, "--database-url", database]
        self.process = subprocess.Popen([*serve, *flags], stderr=subprocess.PIPE, text=True)
        self.log: list[str] = []
        Thread(target=self.read_log, daemon=True).start()

    def read_log(self) -> None:
        for line in self.process.stderr or []:
            self.log.append(line)

    def await_lines(self, text: str, count: int) -> None:
        while sum(text in line for line in self.log) < count:
            if self.process.poll() is not None:
                sys.exit("".join(self.log))
            time.sleep(0.02)

    def await_all(self) -> None:
        self.await_lines("took the network over", NETWORKS)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()


def main(binary: str, database: str) -> None:
    # A server that runs alone creates networks faster than a fleet does.
    servers = [Server(binary, database, 50150)]
    try:
        servers[0].await_lines("listening on", 1)
        for name in ["default", *(f"n{nth}" for nth in range(1, NETWORKS))]:
            apply = [binary, "apply", str(EXAMPLE), "--network", name]
            apply += ["--server", servers[0].address]
            subprocess.run(apply, check=True, capture_output=True)
        servers[0].process.terminate()
        servers[0].process.wait()
        servers.append(Server(binary, database, 50151, "--ha"))
        servers[-1].await_all()
        for nth in range(1, ROUNDS + 1):
            time.sleep(5)
            servers.append(Server(binary, database, 50151 + nth, "--ha"))
            # Long enough for it to become a guarantor, and too short for networks to move to it.
            time.sleep(1.5)
            servers[-2].kill()
            began = time.monotonic()
            servers[-1].await_all()
            print(f"{time.monotonic() - began:.1f} s", flush=True)
    finally:
        for server in servers:
            server.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
