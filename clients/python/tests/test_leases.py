"""Leases, private utilities, link agents, and reading a network."""

import asyncio
import math
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import shadowprice
from support import QUOTA, ServerCase, eventually


def near(found, expected):
    return math.isclose(found, expected, rel_tol=0.01)


class Leases(ServerCase):
    def test_a_private_function_gets_its_optimal_share_of_an_agents_link(self):
        with ThreadPoolExecutor() as threads, self.client.link_agent("pool", 40) as agent:
            plain = self.client.lease(id="plain", path=["pool"])
            private = self.client.lease(id="private", path=["pool"], utility=lambda rate: 3 / rate)
            with plain, private:
                followers = [threads.submit(list, lease) for lease in (plain, private)]
                for capacity in (40, 80):
                    agent.set_capacity(capacity)
                    shares = [capacity / 4, 3 * capacity / 4]
                    eventually(lambda shares=shares: all(map(near, (s.rate for s in self.client.sources()), shares)))
                    self.assertTrue(any(near(link.price, 4 / capacity) for link in agent))
                plain.report_use(2)
                eventually(lambda: self.client.sources()[0].used_rate == 2)
            self.assertEqual(followers[1].result()[-1].paths[0].links, ["pool"])
        self.assertEqual([link.capacity for link in self.client.links() if link.id == "pool"], [80])

    def test_a_utility_that_raises_ends_only_its_own_lease(self):
        with mock.patch.object(sys, "unraisablehook") as hook, self.client.pacer(group="chat") as pacer:
            with self.assertRaises(shadowprice.InvalidError), self.client.lease(path=["calls"], utility=len) as lease:
                list(lease)
            self.assertIs(hook.call_args.args[0].exc_type, TypeError)
            pacer.acquire(timeout=30)

    def test_a_displaced_lease_says_so_in_asyncio_too(self):
        async def main():
            client = shadowprice.AsyncClient(self.address)
            async with client.lease(id="job", group="chat") as first, client.lease(id="job", group="chat"):
                with self.assertRaises(shadowprice.DisplacedError):
                    async for _ in first:
                        pass
                self.assertEqual([source.id for source in await client.sources()], ["job"])

        asyncio.run(main())


class Secured(ServerCase):
    flags = ("--auth", "--tls-cert", os.path.abspath("server.pem"), "--tls-key", os.path.abspath("server.key"))

    def configure(self):
        self.ca = os.path.abspath("server-ca.pem")
        self.token = self.command("token", "create", "root", "--role", "admin").strip()
        self.environment |= {"SHADOWPRICE_CA": self.ca, "SHADOWPRICE_TOKEN": self.token}
        self.command("apply", "-", input=QUOTA)

    def test_tokens_tls_and_several_addresses_come_from_arguments_or_the_environment(self):
        self.assertRaises(shadowprice.DeniedError, shadowprice.Client(self.address, ca=self.ca).links)
        client = shadowprice.Client(f"127.0.0.1:1,{self.address}", ca=self.ca, token=self.token)
        self.assertEqual(len(client.links()), 2)
        self.assertEqual(self.output_of("print(len(client.links()))"), "2")
