"""Runs pods with Podman in a kubelet's place, with their own arguments, secrets, user, limits and probes."""

import json
import re
import time
from pathlib import Path
from typing import Any

import containers
from containers import IMAGE, Client
from host import background, eventually, expect, get, run, wait_until

Secrets = dict[str, dict[str, str]]
# It is twice the default lease, so a client that is not renewed stops.
OUTAGE = 20


class Pod:
    def __init__(self, pod: Any, secrets: Secrets, work: Path) -> None:
        self.metadata, self.spec, self.secrets, self.work = pod["metadata"], pod["spec"], secrets, work
        [self.container] = self.spec["containers"]
        self.name: str = self.metadata["name"]
        self.host = f"{self.spec['hostname']}.{self.spec['subdomain']}.{self.metadata['namespace']}.svc"

    def start(self) -> None:
        variables = {entry["name"]: self._value(entry) for entry in self.container["env"]}
        arguments = [re.sub(r"\$\((\w+)\)", lambda name: variables[name[1]], word) for word in self.container["args"]]
        security = self.container["securityContext"]
        flags = [
            f"--hostname={self.spec['hostname']}",
            f"--network-alias={self.host}",
            f"--user={self.spec['securityContext']['runAsUser']}",
            f"--memory={self.container['resources']['limits']['memory'].removesuffix('i')}",
            f"--read-only={security['readOnlyRootFilesystem']}",
            "--read-only-tmpfs=false",
            *([] if security["allowPrivilegeEscalation"] else ["--security-opt=no-new-privileges"]),
            *(f"--cap-drop={capability}" for capability in security["capabilities"]["drop"]),
            *(f"--env={name}={value}" for name, value in variables.items()),
            *(self._mount(mount) for mount in self.container["volumeMounts"]),
        ]
        containers.start(self.name, *flags, IMAGE, *arguments)

    def passes(self, probe: str) -> bool:
        request = self.container[f"{probe}Probe"]["httpGet"]
        [port] = [port["containerPort"] for port in self.container["ports"] if port["name"] == request["port"]]
        return get(f"{request['scheme'].lower()}://{containers.address(self.name)}:{port}{request['path']}")[0] == 200

    def _value(self, entry: Any) -> str:
        source = entry["valueFrom"]
        if secret := source.get("secretKeyRef"):
            return self.secrets[secret["name"]][secret["key"]]
        return str(self.metadata[source["fieldRef"]["fieldPath"].removeprefix("metadata.")])

    def _mount(self, mount: Any) -> str:
        [secret] = [each["secret"]["secretName"] for each in self.spec["volumes"] if each["name"] == mount["name"]]
        folder = self.work / self.name / secret
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in self.secrets[secret].items():
            (folder / name).write_text(content)
        return f"--volume={folder}:{mount['mountPath']}:ro"


def make_certificates(work: Path, namespace: str) -> None:
    """Writes ca.crt, and tls.crt with tls.key. The address is for clients that come by a forwarded port."""
    names = f"DNS:shadowprice.{namespace}.svc,DNS:*.shadowprice-pods.{namespace}.svc,IP:127.0.0.1"
    issued = ["-CA", f"{work}/ca.crt", "-CAkey", f"{work}/ca.key"]
    issued += ["-addext", f"subjectAltName={names}", "-addext", "basicConstraints=CA:FALSE"]
    for name, flags in [("ca", []), ("tls", issued)]:
        files = ["-keyout", f"{work}/{name}.key", "-out", f"{work}/{name}.crt"]
        run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={name}", *files, *flags)


def trial(work: Path, binary: Path, admitted: list[Any], secrets: Secrets) -> None:
    pods = [Pod(pod, secrets, work) for pod in admitted]

    def all_pass(probe: str) -> bool:
        return all(pod.passes(probe) for pod in pods)

    with containers.scope():
        for pod in pods:
            pod.start()
        eventually("before Postgres is up, the pods are alive", lambda: all_pass("startup") and all_pass("liveness"))
        expect("none is ready", not any(pod.passes("readiness") for pod in pods))
        containers.start_postgres()
        eventually("once it is up, all are ready", lambda: all_pass("readiness"))

        token = containers.create_token(pods[0].name)
        connection = [f"--ca={work}/ca.crt", f"--token={token}"]

        def outsider(pod: Pod) -> Client:
            """A client that reaches this pod by its port, and cannot look up any other."""
            network = f"--net=/proc/{containers.inspect(pod.name, '{{.State.Pid}}')}/ns/net"
            return Client("nsenter", network, binary, "--server=https://127.0.0.1:50051", *connection)

        outsider(pods[0]).apply()
        eventually(
            "a client needs only one pod, whichever it is", lambda: all(outsider(p).sees_optimum() for p in pods)
        )

        owner_url = json.loads(run(*outsider(pods[0]).command, "status", "--json"))["server"]
        [owner] = [pod for pod in pods if pod.host in owner_url]
        survivor = next(pod for pod in pods if pod is not owner)
        containers.crash(owner.name)
        eventually("the network moves when its owner is killed", outsider(survivor).sees_optimum)
        owner.start()
        eventually(
            "the pod that replaces it joins", lambda: owner.passes("readiness") and outsider(owner).sees_optimum()
        )

        log = work / "source.log"
        with background(log, *outsider(survivor).command, "source", "--id=held", "--path=west", "--json"):
            wait_until("a source has a rate", lambda: rates(log)[-1:] > [0])
            # The servers get time to learn of the new pod.
            time.sleep(5)
            before = len(rates(log))
            run("podman", "stop", "postgres")
            time.sleep(OUTAGE)
            expect(f"after {OUTAGE} s without Postgres, all are ready", all_pass("readiness") and all_pass("liveness"))
            expect("a source has kept its rate", all(rate > 0 for rate in rates(log)[before:]))
            expect("the network still answers", outsider(survivor).rates().get("held"))


def rates(log: Path) -> list[float]:
    """The rates that `shadowprice source --json` has printed."""
    return [json.loads(line)["rate"] for line in log.read_text().splitlines() if line.startswith("{")]
