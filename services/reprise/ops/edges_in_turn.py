"""The Helm chart's last step of an upgrade: replaces each outdated edge, one after another.

It runs in a pod, with its patience and its pause in seconds and then `STATEFULSET:PROBES-PORT` for
each edge. One that does not come to serve ends it, so a bad release stops only one edge.
"""

import os
import ssl
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import httpx

from reprise.runtime.base.errors import OperatorError
from reprise_contracts.sip.syntax import host_port

_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
_REVISION = "controller-revision-hash"


class Edge:
    """`api` and `probes` are clients of Kubernetes and of pods."""

    def __init__(
        self, api: httpx.Client, probes: httpx.Client, namespace: str, name: str, port: int
    ) -> None:
        self.name, self._api, self._probes, self._port = name, api, probes, port
        self._set = f"/apis/apps/v1/namespaces/{namespace}/statefulsets/{name}"
        self._pod = f"/api/v1/namespaces/{namespace}/pods/{name}-0"

    def trouble(self) -> str:
        """Why it does not serve, or nothing."""
        pod = self._get(self._pod)
        if not pod or "deletionTimestamp" in pod["metadata"]:
            return "its pod is being replaced"
        if not (address := pod["status"].get("podIP")):
            return "its pod has not started"
        where = host_port(address, self._port)
        try:
            answer = self._probes.get(f"http://{where}/readyz").text.strip()
        except httpx.HTTPError:
            return f"its probes at {where} do not answer"
        return "" if answer == "serving" else answer  # it is ready even without the bus

    def is_outdated(self) -> bool:
        wanted, pod = self._get(self._set), self._get(self._pod)
        return (
            bool(pod) and pod["metadata"]["labels"][_REVISION] != wanted["status"]["updateRevision"]
        )

    def unseen(self) -> str:
        found = self._get(self._set)
        seen = (
            found and found["status"].get("observedGeneration") == found["metadata"]["generation"]
        )
        return "" if seen else "Kubernetes has not taken up its StatefulSet"

    def delete_pod(self) -> None:
        if (answer := self._api.delete(self._pod)).status_code != httpx.codes.NOT_FOUND:
            answer.raise_for_status()

    def _get(self, path: str) -> Mapping[str, Any]:
        answer = self._api.get(path)
        if answer.status_code == httpx.codes.NOT_FOUND:
            return {}
        found: Mapping[str, Any] = answer.raise_for_status().json()
        return found


def replace_in_turn(edges: list[Edge], patience_s: float, pause_s: float) -> None:
    """Those that do not serve go first, so that no sound edge stops while another is down."""

    def wait(edge: Edge, obstacle: Callable[[], str]) -> None:
        give_up_at = time.monotonic() + patience_s
        while cause := obstacle():
            if time.monotonic() >= give_up_at:
                raise OperatorError(
                    f"{edge.name} does not serve after {patience_s:g} s: {cause}. "
                    "No further edge was replaced."
                )
            time.sleep(0.5)

    for edge in edges:
        wait(edge, edge.unseen)
    outdated = [edge for edge in edges if edge.is_outdated()]
    if not outdated:
        print("no edge needs replacing")
        return
    for edge in edges:
        if edge not in outdated:  # a new one, or that at which an earlier upgrade has stopped
            wait(edge, edge.trouble)
    for turn, edge in enumerate(sorted(outdated, key=lambda edge: not edge.trouble())):
        time.sleep(pause_s if turn else 0)  # for the last one's phones to connect again
        edge.delete_pod()
        wait(edge, edge.trouble)
        print(f"{edge.name} is replaced, and serves")


def main(patience_s: str, pause_s: str, *edges: str) -> None:
    server = host_port(
        os.environ["KUBERNETES_SERVICE_HOST"], int(os.environ["KUBERNETES_SERVICE_PORT"])
    )
    api = httpx.Client(
        base_url=f"https://{server}",
        headers={"Authorization": f"Bearer {(_ACCOUNT / 'token').read_text()}"},
        verify=ssl.create_default_context(cafile=_ACCOUNT / "ca.crt"),
        timeout=30,
        trust_env=False,
    )
    namespace = (_ACCOUNT / "namespace").read_text()
    with api, httpx.Client(timeout=2, trust_env=False) as probes:
        named = (each.split(":") for each in edges)
        found = [Edge(api, probes, namespace, name, int(port)) for name, port in named]
        try:
            replace_in_turn(found, float(patience_s), float(pause_s))
        except (OperatorError, httpx.HTTPError) as error:
            sys.exit(f"reprise: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
