"""The order in which an upgrade replaces edges, against a mock of Kubernetes."""

import httpx
import pytest

from reprise.ops.edges_in_turn import Edge, replace_in_turn
from reprise.runtime.base.errors import OperatorError

SOUND, NO_BUS = "serving", "waiting for the bus; taking emergency calls"


def upgrade(pods, deleted, new=SOUND):
    """`pods` has each edge's revision and the answer of its probe, by its name."""

    def answer(request):
        name = request.url.path.rpartition("/")[2].removesuffix("-0")
        if name == "readyz":
            return httpx.Response(200, text=pods[request.url.host][1])
        if "statefulsets" in request.url.path:
            status = {"observedGeneration": 2, "updateRevision": "new"}
            return httpx.Response(200, json={"metadata": {"generation": 2}, "status": status})
        if request.method == "DELETE":
            deleted.append(name)
            pods[name] = ("new", new)
        metadata = {"labels": {"controller-revision-hash": pods[name][0]}}
        return httpx.Response(200, json={"metadata": metadata, "status": {"podIP": name}})

    with httpx.Client(base_url="https://api", transport=httpx.MockTransport(answer)) as client:
        replace_in_turn([Edge(client, client, "core", name, 8081) for name in pods], 0, 0)


def test_only_outdated_edges_are_replaced_and_one_that_is_down_goes_first():
    upgrade({"a": ("old", SOUND), "b": ("new", SOUND), "c": ("old", NO_BUS)}, deleted := [])
    assert deleted == ["c", "a"]


def test_an_edge_that_does_not_reach_the_bus_spares_the_others_also_at_a_second_try():
    pods, deleted = {"a": ("old", SOUND), "b": ("old", SOUND)}, []
    for _ in range(2):
        with pytest.raises(OperatorError, match=r"a does not serve .* waiting for the bus"):
            upgrade(pods, deleted, new=NO_BUS)
    assert deleted == ["a"]
