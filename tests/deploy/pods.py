"""Starts what a rendered chart describes as local processes, in the way that a kubelet would.

No command, variable or file is rewritten. This process must have network and mount namespaces of
its own. Each pod gets another pair, with an address on a bridge that leads nowhere.
"""

import asyncio
import os
import re
import subprocess
import sys
from base64 import b64decode
from contextlib import suppress
from pathlib import Path

OUTSIDE = "192.0.2.1"  # the bridge's own address, where phones and PSAPs are
_IMAGE = {
    "PATH": os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path(), "/usr/sbin"]),
    "TMPDIR": "/srv",  # which is the pod's own
    "PYTHONPATH": os.environ.get("PYTHONPATH", ""),
}
_ENTER = 'mount --bind "$0/run" /run && mount --bind "$0/srv" /srv && exec "$@"'


def _run(*command, given=None):
    subprocess.run(command, input=given, text=True, check=True, env=_IMAGE)


class Cluster:
    def __init__(self, manifests, folder):
        self.objects = {(each["kind"], each["metadata"]["name"]): each for each in manifests}
        self.pods, hosts = {}, ["127.0.0.1 localhost"]
        _run("mount", "-t", "tmpfs", "tmpfs", "/run")
        links = ["link set lo up", "link add br0 up type bridge", f"addr add {OUTSIDE}/24 dev br0"]
        _run("ip", "-batch", "-", given="\n".join(links) + "\n")
        for (kind, name), found in self.objects.items():
            spec, namespace = found.get("spec"), found["metadata"]["namespace"]
            if kind == "Deployment":
                self._add(name, spec, folder)
            elif kind == "StatefulSet":
                service = spec["serviceName"]
                for n in range(spec["replicas"]):
                    pod = self._add(f"{name}-{n}", spec, folder)
                    hosts.append(f"{pod.address} {pod.name}.{service}.{namespace}.svc")
        (folder / "hosts").write_text("\n".join(hosts) + "\n")
        _run("mount", "--bind", folder / "hosts", "/etc/hosts")

    def _add(self, name, spec, folder):
        self.pods[name] = Pod(self, name, f"192.0.2.{10 + len(self.pods)}", spec, folder / name)
        return self.pods[name]

    def secret(self, name):
        return {k: b64decode(v).decode() for k, v in self.objects["Secret", name]["data"].items()}

    def files(self, volume):
        if "configMap" in volume:
            return self.objects["ConfigMap", volume["configMap"]["name"]]["data"]
        if "secret" in volume:
            return self.secret(volume["secret"]["secretName"])
        if "projected" in volume:
            return {
                item["path"]: self.secret(source["secret"]["name"])[item["key"]]
                for source in volume["projected"]["sources"]
                for item in source["secret"]["items"]
            }
        assert volume.keys() & {"emptyDir", "spec"}, f"no stand-in for {volume}"
        return {}

    def stop(self):
        for pod in self.pods.values():
            if pod.process:
                pod.process.kill()
                pod.process.wait()


class Pod:
    """It is alone on its node, so the two have one address."""

    def __init__(self, cluster, name, address, workload, root):
        self.name, self.address, self.root, self.process = name, address, root, None
        spec = workload["template"]["spec"]
        (self.container,) = spec["containers"]
        volumes = {each["name"]: each for each in spec["volumes"]}
        volumes |= {c["metadata"]["name"]: c for c in workload.get("volumeClaimTemplates", ())}
        (root / "srv").mkdir(parents=True)
        for mount in self.container["volumeMounts"]:
            (folder := root / mount["mountPath"].lstrip("/")).mkdir(parents=True)
            for file, text in cluster.files(volumes[mount["name"]]).items():
                (folder / file).write_text(text)

        fields = {"status.podIP": address, "status.hostIP": address, "metadata.name": name}
        self.env = {}
        for variable in self.container["env"]:
            match variable:
                case {"valueFrom": {"fieldRef": {"fieldPath": path}}}:
                    value = fields[path]
                case {"valueFrom": {"secretKeyRef": {"name": secret, "key": key}}}:
                    value = cluster.secret(secret)[key]
                case _:
                    value = self._expanded(variable["value"])
            self.env[variable["name"]] = value

        link = f"pod{len(cluster.pods)}"
        self._enter = ["nsenter", f"--net=/run/netns/{name}"]
        pair = f"link add {link} up master br0 type veth peer name eth0 netns {name}"
        _run("ip", "-batch", "-", given=f"netns add {name}\n{pair}\n")
        inside = f"link set lo up\nlink set eth0 up\naddr add {address}/24 dev eth0\n"
        _run(*self._enter, "ip", "-batch", "-", given=inside)

    def _expanded(self, text):
        return re.sub(r"\$\((\w+)\)", lambda found: self.env[found[1]], text)

    def exec(self, *command, **options):
        inside = [*self._enter, "unshare", "-m", "sh", "-c", _ENTER, self.root, *command]
        return subprocess.Popen(inside, env=_IMAGE | self.env, text=True, **options)

    def start(self):
        with open(self.root / "output", "w") as output:
            command = map(self._expanded, self.container["command"])
            self.process = self.exec(*command, stdout=output, stderr=output)

    @property
    def output(self):
        return Path(self.root / "output").read_text() if self.process else ""

    async def probe(self, kind):
        """The status and the text, once the port answers."""
        get = self.container[f"{kind}Probe"]["httpGet"]
        (port,) = (p["containerPort"] for p in self.container["ports"] if p["name"] == get["port"])
        while True:
            assert self.process.poll() is None, f"{self.name} ended:\n{self.output}"
            with suppress(ConnectionError):
                return await http_get(self.address, port, get["path"])
            await asyncio.sleep(0.1)

    async def until_ready(self):
        for kind in ("startup", "readiness", "liveness"):
            while (await self.probe(kind))[0] != 200:
                await asyncio.sleep(0.1)


async def http_get(host, port, path, *headers):
    reader, writer = await asyncio.open_connection(host, port)
    lines = [f"GET {path} HTTP/1.1", f"Host: {host}:{port}", "Connection: close", *headers, "", ""]
    writer.write("\r\n".join(lines).encode())
    head, _, body = (await reader.read()).decode().partition("\r\n\r\n")
    writer.close()
    return int(head.split()[1]), body
