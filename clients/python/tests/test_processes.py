"""Forks, signals, exits, and an interpreter that is busy."""

import re
import signal
import subprocess
import sys
import time
from pathlib import Path

from support import ServerCase

PAGE = Path(__file__).parents[3] / "docs/python.md"


class Processes(ServerCase):
    def test_a_forked_child_cannot_use_or_release_its_parents_lease_and_gets_its_own(self):
        output = self.output_of("""
            import os, sys
            with client.pacer(id="parent", group="chat") as pacer:
                ticket = pacer.acquire()
                if os.fork() == 0:
                    for use in (pacer.acquire, ticket.cancel):
                        try:
                            use()
                        except shadowprice.ForkedError:
                            print("refused")
                    own = client.pacer(id="child", group="chat")
                    own.acquire()
                    print(*(source.id for source in client.sources()))
                    sys.exit()
                os.wait()
                pacer.acquire()
                print(*(source.id for source in client.sources()))
        """)
        self.assertEqual(output.splitlines(), ["refused", "refused", "child parent", "parent"])

    def test_a_clean_exit_releases_and_so_does_that_of_a_worker(self):
        self.output_of("""
            import multiprocessing, pickle, threading
            def work():
                global kept
                kept = pickle.loads(pickle.dumps(client)).pacer(group="chat")
            worker = multiprocessing.get_context("fork").Process(target=work)
            worker.start()
            worker.join()
            kept = client.pacer(group="chat")
            client.pacer(group="chat").acquire()
            threading.Thread(target=list, args=[client.lease(group="none")], daemon=True).start()
        """)
        self.assertEqual(self.leases(), 0)

    def test_ctrl_c_ends_a_wait(self):
        process = self.script("""
            import signal
            signal.signal(signal.SIGINT, signal.default_int_handler)
            with client.pacer(group="none") as pacer:
                try:
                    print("waiting", flush=True)
                    pacer.acquire()
                except KeyboardInterrupt:
                    print("interrupted")
        """)
        process.stdout.readline()
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        self.assertEqual(process.communicate(timeout=60)[0], "interrupted\n")

    def test_the_examples_of_the_docs_run(self):
        examples = re.findall(r"```python\n(.*?)```", PAGE.read_text(), re.DOTALL)
        self.assertGreater(len(examples), 3)
        for example in examples:
            path = Path(self.folder, "example.py")
            path.write_text(example)
            with self.subTest(example):
                subprocess.run([sys.executable, path], env=self.environment, cwd=self.folder, check=True, timeout=60)


class ShortLeases(ServerCase):
    flags = ("--lease", "2s")

    def test_a_lease_is_renewed_while_the_interpreter_is_held(self):
        # A call through PyDLL keeps the interpreter's lock.
        process = self.script("""
            import ctypes
            with client.pacer(group="chat"):
                print("holding", flush=True)
                ctypes.PyDLL(None).sleep(60)
        """)
        process.stdout.readline()
        time.sleep(4)
        self.assertEqual(self.leases(), 1)
