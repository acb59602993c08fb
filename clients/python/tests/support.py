"""A server for each test. `cargo test` runs these, with the command in BINARY and a certificate in the working folder."""

import json
import os
import subprocess
import sys
import tempfile
import textwrap
import time
import unittest

import shadowprice

BINARY = os.environ["BINARY"]
QUOTA = """
unit = "requests/s"
links = [{ id = "calls", capacity = 100 }, { id = "tokens", capacity = 100000, unit = "tokens/s" }]
groups = [
  { id = "chat", paths = [["calls", "tokens"]], uses = { tokens = 500 } },
  { id = "none", max_rate = 0, paths = [["calls"]] },
]
"""
WAN = "links = [{ id = 'uplink', capacity = '8M' }]\ngroups = [{ id = 'backups', paths = [['uplink']] }]"


def eventually(condition):
    end = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.02)
    return result


class ServerCase(unittest.TestCase):
    flags = ("--lease", "30s")

    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = folder.name
        command = [BINARY, "serve", "--listen", "127.0.0.1:0", *self.flags]
        self.server = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.PIPE, text=True)
        self.addCleanup(self.server.communicate)
        self.addCleanup(self.server.kill)
        self.address = next(line.split()[-1] for line in self.server.stderr if "listening on" in line)
        self.environment = os.environ | {"SHADOWPRICE_SERVER": self.address}
        self.client = shadowprice.Client(self.address)
        self.configure()

    def configure(self):
        self.command("apply", "-", input=QUOTA)
        self.command("apply", "-", "--network", "wan", input=WAN)

    def command(self, *arguments, input=None):
        options = {"input": input, "env": self.environment, "cwd": self.folder, "text": True}
        return subprocess.run([BINARY, *arguments], check=True, stdout=subprocess.PIPE, **options).stdout

    def leases(self):
        return json.loads(self.command("status", "--json"))["leases"]

    def script(self, text):
        """Starts another interpreter, which has `client`."""
        text = "import shadowprice\nclient = shadowprice.Client()\n" + textwrap.dedent(text)
        options = {"env": self.environment, "cwd": self.folder, "stdout": subprocess.PIPE, "text": True}
        process = subprocess.Popen([sys.executable, "-B", "-c", text], **options)
        self.addCleanup(process.stdout.close)
        self.addCleanup(process.wait)
        self.addCleanup(process.kill)
        return process

    def output_of(self, text):
        process = self.script(text)
        output, _ = process.communicate(timeout=60)
        self.assertEqual(process.returncode, 0, output)
        return output.strip()
