"""The manifest and the chart on a real control plane, and then the pods that it made, run by Podman."""

import base64
import json
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import containers
import pods
from host import DEPLOY, Word, attempt, background, environment, eventually, expect, run, wait_until

NAMESPACE = "prices"
API = "https://127.0.0.1:6443"


def trial(work: Path, binary: Path) -> None:
    pods.make_certificates(work, NAMESPACE)
    with control_plane(work):
        kubectl("create", "namespace", NAMESPACE)
        kubectl("label", "namespace", NAMESPACE, "pod-security.kubernetes.io/enforce=restricted")
        wait_until("the namespace has its account", lambda: kubectl("get", "serviceaccount", "default"))
        refusal = attempt("kubectl", f"--namespace={NAMESPACE}", "run", "loose", "--image=none").stderr
        expect("the namespace enforces the restricted Pod Security Standard", "violates PodSecurity" in refusal)
        kubectl("create", "secret", "generic", "shadowprice-database", f"--from-literal=url={containers.DATABASE_URL}")
        kubectl("create", "secret", "tls", "shadowprice-tls", f"--cert={work}/tls.crt", f"--key={work}/tls.key")

        kubectl("apply", "--validate=strict", "--filename", DEPLOY / "kubernetes.yaml")
        eventually("the manifest's three pods are admitted", lambda: len(selected_by("shadowprice")) == 3)

        helm("install", "other", "--set=replicas=2,imagePullSecrets[0].name=pull")
        eventually("a release of the chart has its own pods beside them", lambda: len(selected_by("other")) == 2)
        helm("upgrade", "other", "--set=replicas=1,resources.limits.memory=4Gi")
        eventually("the release is upgraded", lambda: len(selected_by("other")) == 1)

        admitted = selected_by("shadowprice-pods")
        expect("the manifest's Services select only its pods", len(admitted) == len(selected_by("shadowprice")) == 3)
        stored = {
            secret["metadata"]["name"]: {key: base64.b64decode(value).decode() for key, value in secret["data"].items()}
            for secret in read("secrets")["items"]
        }
    pods.trial(work, binary, admitted, stored)


def kubectl(*arguments: Word) -> str:
    return run("kubectl", f"--namespace={NAMESPACE}", *arguments)


def read(*arguments: str) -> Any:
    return json.loads(kubectl("get", "--output=json", *arguments))


def helm(action: str, release: str, values: str) -> None:
    run("helm", action, release, DEPLOY / "chart", f"--namespace={NAMESPACE}", values)


def selected_by(service: str) -> list[Any]:
    selector = ",".join(f"{key}={value}" for key, value in read("service", service)["spec"]["selector"].items())
    return list(read("pods", f"--selector={selector}")["items"])


@contextmanager
def control_plane(work: Path) -> Iterator[None]:
    """etcd, the API server, and the controllers that make pods. There is no node."""
    token, key, kubeconfig = secrets.token_hex(), work / "accounts.key", work / "kubeconfig"
    run("openssl", "genrsa", "-out", key, "2048")
    (work / "tokens.csv").write_text(f"{token},admin,admin,system:masters\n")
    config = {
        "clusters": [{"name": "trial", "cluster": {"server": API, "certificate-authority": "api/apiserver.crt"}}],
        "users": [{"name": "trial", "user": {"token": token}}],
        "contexts": [{"name": "trial", "context": {"cluster": "trial", "user": "trial"}}],
        "current-context": "trial",
    }
    kubeconfig.write_text(json.dumps(config))
    api_server = [
        "kube-apiserver",
        "--etcd-servers=http://127.0.0.1:2379",
        "--bind-address=127.0.0.1",
        "--advertise-address=192.0.2.2",
        "--service-cluster-ip-range=10.96.0.0/24",
        f"--cert-dir={work}/api",
        f"--token-auth-file={work}/tokens.csv",
        f"--service-account-key-file={key}",
        f"--service-account-signing-key-file={key}",
        f"--service-account-issuer={API}",
    ]
    controllers = [
        "kube-controller-manager",
        f"--kubeconfig={kubeconfig}",
        "--controllers=statefulset,serviceaccount,disruption",
        "--leader-elect=false",
        "--secure-port=0",
    ]
    with (
        environment(KUBECONFIG=str(kubeconfig), KUBECACHEDIR=str(work / "kube-cache")),
        background(work / "etcd.log", "etcd", f"--data-dir={work}/etcd"),
        background(work / "api-server.log", *api_server),
    ):
        wait_until("the API server is ready", lambda: kubectl("get", "--raw=/readyz"))
        with background(work / "controllers.log", *controllers):
            yield
