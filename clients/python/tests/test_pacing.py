"""Pacers. Times are checked only from below, which a slow machine cannot fail."""

import asyncio
import io
import os
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor

import shadowprice
from support import ServerCase


class Blocking(ServerCase):
    def test_threads_together_keep_to_the_grant(self):
        began = time.monotonic()
        with self.client.pacer(group="chat") as pacer, ThreadPoolExecutor(8) as threads:
            double = pacer.limit(lambda number: 2 * number)
            self.assertEqual(sum(threads.map(double, range(60))), 3540)
            self.assertEqual(list(pacer.iterate([10, 30], amount=lambda item: item)), [10, 30])
            self.assertEqual((pacer.unit, pacer.grant.group), ("requests/s", "chat"))
        self.assertGreaterEqual(time.monotonic() - began, 1.0)
        self.assertEqual(self.leases(), 0)
        self.assertRaises(shadowprice.ReleasedError, pacer.acquire)

    def test_settling_leaves_a_debt_that_later_requests_wait_for(self):
        with self.client.pacer(group="chat", burst=1) as pacer:
            ticket = pacer.acquire(uses={"tokens": 1200})
            ticket.settle(tokens=1e7)
            self.assertRaises(TimeoutError, pacer.acquire, timeout=0.05)
            self.assertFalse(pacer.try_acquire())
            ticket.settle({"tokens": 1200})
            pacer.acquire(timeout=30).cancel()

    def test_closing_ends_a_wait_in_another_thread(self):
        with ThreadPoolExecutor() as threads, self.client.pacer(group="none") as pacer:
            waiting = threads.submit(pacer.acquire)
            self.assertIsNone(pacer.try_acquire().retry_after)
        self.assertIsInstance(waiting.exception(), shadowprice.ReleasedError)

    def test_files_and_sockets_are_paced_and_unchanged(self):
        data, copy, began = os.urandom(200_000), io.BytesIO(), time.monotonic()
        near, far = socket.socketpair()
        with shadowprice.Client(self.address, network="wan").pacer(path=["uplink"]) as pacer, near, far:
            shutil.copyfileobj(pacer.wrap(io.BytesIO(data)), pacer.wrap(copy))
            with ThreadPoolExecutor() as threads, pacer.wrap(far).makefile("rb") as reader:
                threads.submit(pacer.wrap(near).sendall, data).add_done_callback(lambda _: near.close())
                self.assertTrue(reader.read() == data == copy.getvalue())
        self.assertGreaterEqual(time.monotonic() - began, 0.8)

    def test_a_line_of_text_is_read_as_soon_as_it_has_come_and_datagrams_are_refused(self):
        near, far = socket.socketpair()
        with shadowprice.Client(self.address, network="wan").pacer(path=["uplink"]) as pacer, near, far:
            far.sendall(b"one\n")
            near.settimeout(10)
            with io.TextIOWrapper(pacer.wrap(near).makefile()) as lines:
                self.assertEqual(lines.readline(), "one\n")
            with socket.socket(type=socket.SOCK_DGRAM) as datagrams:
                self.assertRaisesRegex(ValueError, "only a stream socket", pacer.wrap, datagrams)

    def test_a_misspelt_term_is_named(self):
        self.assertRaisesRegex(TypeError, "'grup'", self.client.pacer, grup="chat")
        self.assertRaisesRegex(TypeError, "a list of links", self.client.pacer, path="calls")

    def test_errors_have_a_type_a_reason_and_a_field(self):
        for terms, kind, reason, field in [
            ({"group": "chta"}, shadowprice.InvalidError, "INVALID_FIELD", "source.group"),
            ({"path": ["calls"], "min_rate": 101}, shadowprice.RefusedError, "FLOOR_DOES_NOT_FIT", None),
            ({"group": "chat", "burst": float("nan")}, ValueError, "INVALID_FIELD", "burst"),
            ({}, shadowprice.InvalidError, "INVALID_FIELD", "source.paths"),
        ]:
            with self.subTest(terms), self.assertRaises(kind) as caught:
                self.client.pacer(**terms)
            self.assertEqual((caught.exception.reason, caught.exception.field), (reason, field))
        self.assertRaisesRegex(TypeError, "'path'", self.client.pacer, path="calls")
        self.assertRaisesRegex(TypeError, "'wieght'", self.client.pacer, group="chat", wieght=2)
        with self.client.pacer(group="chat") as pacer:
            self.assertRaisesRegex(ValueError, 'did you mean "tokens"', pacer.acquire, uses={"token": 1})
            self.assertRaisesRegex(ValueError, "0 or more", pacer.acquire, -1)
            self.assertRaisesRegex(ValueError, "bits or bytes", pacer.wrap, io.BytesIO())


class Asyncio(ServerCase):
    def test_tasks_keep_to_the_grant_in_order_and_a_cancelled_one_holds_nobody_up(self):
        async def main():
            async with shadowprice.AsyncClient(self.address).pacer(group="chat") as pacer:
                order = []

                @pacer.limit
                async def note(number):
                    order.append(number)

                huge = asyncio.create_task(pacer.acquire(10**9))
                others = asyncio.gather(*map(note, range(50)))
                await asyncio.sleep(0.1)
                self.assertEqual(order, [])
                huge.cancel()
                await others
                self.assertEqual(order, list(range(50)))
                self.assertEqual([item async for item in pacer.iterate("ab")], ["a", "b"])
                with self.assertRaises(TimeoutError):
                    await pacer.acquire(10**9, timeout=0.05)

        began = time.monotonic()
        asyncio.run(main())
        self.assertGreaterEqual(time.monotonic() - began, 0.5)
        self.assertEqual(self.leases(), 0)

    def test_a_connection_is_paced(self):
        async def main():
            pacer = await shadowprice.AsyncClient(self.address, network="wan").pacer(group="backups")
            ends = [await asyncio.open_connection(sock=end) for end in socket.socketpair()]
            near, far = (pacer.wrap(*end) for end in ends)
            sending, received = asyncio.create_task(near.write(data)), b""
            while len(received) < len(data):
                received += await far.read()
            await asyncio.gather(sending, pacer.close())
            for _, writer in ends:
                writer.close()
            return received

        data, began = os.urandom(200_000), time.monotonic()
        self.assertTrue(asyncio.run(main()) == data)
        self.assertGreaterEqual(time.monotonic() - began, 0.4)
