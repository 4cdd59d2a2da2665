"""The Helm chart: as text, and its rights on the bus at work."""

import json
import re
import subprocess
import sys
from fnmatch import fnmatch
from pathlib import Path

import pytest
import yaml
from msgspec.structs import asdict
from tests.contract import survey
from tests.deploy.conftest import CHART
from tests.deploy.rehearsal import VALUES

from reprise.cli.run import SERVICES
from reprise.ops import config
from reprise.runtime.settings import each as each_of
from reprise.runtime.settings import endpoint
from reprise.runtime.settings.changes import AT_START

pytestmark = pytest.mark.slow

ROOT = Path(__file__).resolve().parents[2]
ONE_NODE = CHART / "values-one-node.yaml"
# Whose each key of [listen] is. The others are the edges'.
LISTENERS = {"http": "console", "held": "lrf", "lost": "lrf", "n5": "policy"}
LISTENERS |= {name: name for name in ("diameter", "smpp", "ut")}
OTHERWISE = VALUES | {
    "existingSecret": "mine",
    "tls": {"secret": "sip-tls"},
    "edge": {"wsPort": 8092, "wssPort": 8443},
    "loadBalancerClass": "example.net/balancer",
    "nats": {"url": "tls://bus.example.net:4443", "tlsSecret": "bus-ca"},
    "cx": {"enabled": True, "address": "192.0.2.7"},
    "smpp": {"enabled": True},
    "lost": {"enabled": True},
    "ut": {"enabled": True, "address": "192.0.2.6"},
    "settings": VALUES["settings"] + '[[pcf]]\nurl = "http://192.0.2.5:7777"',
    "held": {"address": "192.0.2.9"},
    "scscfs": [{"name": "one", "capabilities": [1, 2], "autoscaling": {"enabled": False}}],
    "edges": [
        {"name": "north", "nodeSelector": {"kubernetes.io/hostname": "n1"}, "ipsec": True},
        {"name": "south", "expose": "LoadBalancer", "address": "192.0.2.8"},
    ],
}
OPTIONAL = {"media", "mrf", "policy", "smpp", "ut"}
OUTSIDE_HSS = {"domain": "example.net", "settings": '[[hss]]\naddress = "192.0.2.6"'}


def rendered(helm, values):
    done = helm("template", values)
    assert done.returncode == 0, done.stderr
    return done.stdout


def objects(text):
    return filter(None, yaml.load_all(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)))


def named(text, kind):
    return {each["metadata"]["name"]: each for each in objects(text) if each["kind"] == kind}


def pods_in(text):
    """The template of each of our own pods, by its workload's name."""
    return {
        each["metadata"]["name"]: each["spec"]["template"]
        for each in objects(text)
        if each["kind"] in ("Deployment", "StatefulSet") and each["metadata"]["name"] != "ims-nats"
    }


def services_in(text):
    return {pod["spec"]["containers"][0]["name"] for pod in pods_in(text).values()}


def rights_in(text):
    user = r"user: (\w+)\n.*\n.*\n +publish: {allow: (.*)}\n +subscribe: {allow: (.*)}"
    return {
        name: {"make": json.loads(publish), "answer": json.loads(subscribe)}
        for name, publish, subscribe in re.findall(user, text)
    }


def shape(value):
    if isinstance(value, dict):
        return frozenset((key, shape(each)) for key, each in value.items())
    return frozenset(map(shape, value)) if isinstance(value, list) else type(value)


def test_the_chart_lints_and_fits_the_kubernetes_schemas(helm, checker, tmp_path):
    linted = helm("lint", VALUES, "--strict")
    assert linted.returncode == 0, linted.stdout
    default, other = rendered(helm, {"domain": "example.net"}), rendered(helm, OTHERWISE)
    # Most objects differ only in a name, and the validator is slow.
    distinct = {
        shape(each): each for each in objects(default + other + rendered(helm, OUTSIDE_HSS))
    }
    (file := tmp_path / "rendered.yaml").write_text(yaml.safe_dump_all(distinct.values()))
    checked = checker("kubernetes-validate", "--strict", file)
    assert checked.returncode == 0 and "WARN" not in checked.stdout, checked.stdout

    assert services_in(default) == SERVICES.keys() - OPTIONAL - {"diameter"}
    assert services_in(other) == SERVICES.keys()


def test_with_an_outside_hss_the_gateway_takes_the_place_and_the_rights_of_ours(helm):
    text = rendered(helm, OUTSIDE_HSS)
    assert services_in(text) == SERVICES.keys() - OPTIONAL - {"hss"}
    assert "ims-diameter" not in named(text, "Service")
    assert "hss" not in (rights := rights_in(text))
    assert "reprise.cx.mar" not in rights["diameter"]["make"]
    assert "reprise.log.registration.>" in rights["diameter"]["make"]


def test_each_service_may_ask_and_answer_what_its_code_does(helm):
    ours = rights_in(rendered(helm, VALUES | {"smpp": {"enabled": True}}))
    both = rights_in(rendered(helm, OUTSIDE_HSS | {"cx": {"enabled": True}}))
    rights = ours | {"diameter": both["diameter"]}
    lacking = []
    for kind in survey.questions():
        for role in ("make", "answer"):
            for user in rights.keys() & survey.parties(role, kind):
                subject = kind.subject + (".*" if survey.parties("answer by name", kind) else "")
                allowed = [each.replace(">", "*") for each in rights[user][role]]
                if not any(fnmatch(subject, a) or fnmatch(a, subject) for a in allowed):
                    lacking.append(f"{user} may not {role} {subject}")
    assert not lacking, "\n".join(lacking)


@pytest.mark.parametrize("asked", ["mrf.enabled = true", '[[room]]\nnumber = "80"', "[voicemail]"])
def test_the_mrf_runs_on_the_nodes_network_if_a_setting_needs_it(helm, asked):
    text = rendered(helm, {"domain": "example.net", "settings": asked})
    assert named(text, "Deployment")["ims-mrf"]["spec"]["template"]["spec"]["hostNetwork"]
    assert "ims-mrf" not in named(text, "HorizontalPodAutoscaler")


def test_only_an_edge_that_asks_for_ipsec_gets_a_privilege(helm):
    privileged = {}
    for name, each in pods_in(rendered(helm, OTHERWISE)).items():
        context = each["spec"]["containers"][0]["securityContext"]
        if "runAsUser" in context or context["capabilities"] != {"drop": ["ALL"]}:
            privileged[name] = (
                context["runAsUser"],
                context["runAsNonRoot"],
                context["capabilities"],
            )
    assert privileged == {"ims-north": (0, False, {"add": ["NET_ADMIN"], "drop": ["ALL"]})}


def test_an_outside_bus_and_several_edges_need_nothing_generated(helm, tmp_path):
    text = rendered(helm, OTHERWISE)
    assert not named(text, "Secret") and "ims-nats" not in named(text, "StatefulSet")
    assert "ims-one" not in named(text, "HorizontalPodAutoscaler")
    for name in ("ims-south", "ims-lrf"):
        assert named(text, "Service")[name]["spec"]["externalTrafficPolicy"] == "Local"
    balancers = [x["spec"] for x in named(text, "Service").values() if "type" in x["spec"]]
    assert [each["loadBalancerClass"] for each in balancers] == ["example.net/balancer"] * 4
    (south,) = pods_in(text)["ims-south"]["spec"]["containers"]
    assert {"name": "REPRISE_ADVERTISE", "value": "192.0.2.8"} in south["env"]

    edges = {}
    for name, content in named(text, "ConfigMap")["ims-config"]["data"].items():
        (tmp_path / name).write_text(content)
        edges[name] = [edge.name for edge in config.load(tmp_path / name).edges]
    assert edges == {
        "network.toml": ["north", "south"],
        "edge.north.toml": ["north"],
        "edge.south.toml": ["south"],
    }


def test_every_listener_is_a_port_of_its_pod_and_is_let_through(helm, tmp_path):
    text = rendered(helm, OTHERWISE)
    (file := tmp_path / "edge.toml").write_text(
        named(text, "ConfigMap")["ims-config"]["data"]["edge.south.toml"]
    )
    settings, pods, policies = config.load(file), pods_in(text), named(text, "NetworkPolicy")
    listeners = asdict(settings.listen) | asdict(settings.edges[0])
    for key in listeners.keys() - {"name", "advertise", "floating", "alive_file"}:
        assert listeners[key], f"the chart has no way to set listen.{key}"
        pod = pods[f"ims-{LISTENERS.get(key, 'south')}"]
        (container,) = pod["spec"]["containers"]
        (address,) = each_of(listeners[key])
        ports = [
            x["name"] for x in container["ports"] if x["containerPort"] == endpoint(address)[1]
        ]
        rules = policies[f"ims-{container['name']}"]["spec"]["ingress"]
        assert ports and {*ports} <= {x["port"] for rule in rules for x in rule["ports"]}, key
    assert {
        name for name, pod in pods.items() if "sip-tls" in json.dumps(pod["spec"]["volumes"])
    } == {
        "ims-north",
        "ims-south",
    }


def test_the_chart_knows_which_settings_need_a_restart():
    listed = yaml.safe_load((CHART / "at-start.yaml").read_text())["settings"]
    assert {*listed} == {"listen" if key.startswith("listen.") else key for key in AT_START}


@pytest.mark.parametrize(
    ("more", "replaced"),
    [
        ("# A remark\nlimits.cache_entries = 9\ntimers.no_answer = 9\nmrf.enabled = false", False),
        ("[Limits]\nCache-Entries = 9", False),
        ("[Limits]\nCache-Entries = 10", True),
        ("limits.cache_entries = 9\n[voicemail]", True),
    ],
)
def test_pods_are_replaced_only_for_what_cannot_be_reloaded(helm, more, replaced):
    old = {"domain": "example.net", "settings": "limits.cache_entries = 9"}
    new = old | {"settings": more, "files": {"areas.json": "{}"}}
    before, after = (pods_in(rendered(helm, values)) for values in (old, new))
    assert {pod != after[name] for name, pod in before.items()} == {replaced}


@pytest.mark.parametrize(
    ("flags", "size"), [([], "The defaults"), (["-f", ONE_NODE], "`values-one-node.yaml`")]
)
def test_the_manual_gives_the_size(helm, flags, size):
    text = helm("template", {"domain": "example.net"}, *flags).stdout
    least = {n: x["spec"]["minReplicas"] for n, x in named(text, "HorizontalPodAutoscaler").items()}
    pods = cores = 0
    for name, each in (named(text, "Deployment") | named(text, "StatefulSet")).items():
        cpu = each["spec"]["template"]["spec"]["containers"][0]["resources"]["requests"]["cpu"]
        pods += (count := each["spec"].get("replicas") or least[name])
        cores += count * (int(cpu[:-1]) / 1000 if cpu.endswith("m") else int(cpu))
    assert f"| {size} | {pods} | {cores:g} |" in (ROOT / "docs/kubernetes.md").read_text()


@pytest.mark.parametrize(("limit", "most"), [("1Gi", 966367641), ("1.5G", 1350000000)])
def test_nats_keeps_its_heap_below_its_limit(helm, limit, most):
    values = {"domain": "example.net", "nats": {"resources": {"limits": {"memory": limit}}}}
    assert f'{{name: GOMEMLIMIT, value: "{most}"}}' in rendered(helm, values)


@pytest.mark.parametrize(
    ("values", "flags", "complaint"),
    [
        ({"domain": ""}, [], "domain"),
        ({"settings": "country = GB"}, [], "`settings` is not TOML"),
        ({"settings": "[log]\nhistory = 64"}, [], "sets what the chart does"),
        ({"settings": 'backup.folder = "/tmp"'}, [], "needs `console.backupClaim`"),
        ({"workers": {"replica": 3}}, [], "replica"),
        ({"edges": [{"name": "hss"}]}, [], "the name hss is taken"),
        ({"scscfs": [{"name": "edges"}]}, [], "the name edges is taken"),
        ({"files": {"areas/north.json": "{}"}}, [], "cannot have the name areas/north.json"),
        ({"files": {"network.toml": ""}}, [], "cannot have the name network.toml"),
        ({"files": {"areas.json": "0" * 2**20}}, [], "over the 1 MiB"),
        ({"edge": {"expose": "LoadBalancer"}}, [], "needs `address`"),
        ({"edge": {"expose": "LoadBalancer", "ipsec": True}}, [], "passes no NAT"),
        ({"nats": {"url": "tls://bus.example.net"}}, [], "needs existingSecret"),
        ({}, ["--is-upgrade"], "a new key could not open the log"),
    ],
)
def test_values_that_could_not_work_are_refused(helm, values, flags, complaint):
    done = helm("template", VALUES | {"nats": {"tlsSecret": "tls"}} | values, *flags)
    assert done.returncode and complaint in done.stderr


@pytest.mark.parametrize("name", ["5g", "ims.lab", "a" * 31])
def test_a_release_whose_name_no_service_could_have_is_refused(helm, name):
    assert "the release's name must" in helm("template", OTHERWISE, name=name).stderr


def test_an_edge_whose_name_is_too_long_for_a_statefulset_is_refused(helm):
    values = {"domain": "example.net", "edges": [{"name": "e" * 22}]}
    assert "51 characters together" in helm("template", values, name="r" * 30).stderr


def test_the_longest_names_and_large_numbers_come_out_whole(helm):
    scscf = {"name": "s" * 30, "capabilities": [2**32 - 1]}
    values = OTHERWISE | {"scscfs": [scscf], "log": {"history": 2_000_000}}
    text = helm("template", values | {"files": {"Areas_1.json": "{}"}}, name="r" * 30).stdout
    assert max(len(each["metadata"]["name"]) for each in objects(text)) == 61  # of 63
    assert "history = 2000000\n" in text and "capabilities = [4294967295]\n" in text


def test_both_forms_of_an_acknowledgement_are_allowed(helm):
    rights = rights_in(rendered(helm, OUTSIDE_HSS))
    for user, stream in (("ipsmgw", "REPRISE_WAKE"), ("console", "REPRISE_JOURNAL")):
        assert {f"$JS.ACK.{stream}.>", f"$JS.ACK.*.*.{stream}.>"} <= {*rights[user]["make"]}


def test_the_charts_own_commands_make_a_call_and_keep_keys_from_others(helm, tool, tmp_path):
    # As the first process of its own, the rehearsal takes all others with it however it ends.
    apart = [tool("unshare"), "-rnmp", "--kill-child", "--mount-proc"]
    trial = [*apart, tool("ip"), "link", "add", "name", "one", "type", "veth"]
    if (tried := subprocess.run(trial, capture_output=True, text=True)).returncode:
        pytest.skip(f"needs namespaces and veth: {tried.stderr.strip()}")
    (tmp_path / "rendered.yaml").write_text(rendered(helm, VALUES))
    command = [*apart, sys.executable, "-m", "tests.deploy.rehearsal", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=115)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.endswith("keys are refused\n")
