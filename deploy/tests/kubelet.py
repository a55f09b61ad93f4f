"""Starts a rendered pod as a plain process, over volumes laid out as the kubelet lays them out."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path

from processes import eventually, get, running

MOUNTS = "/etc/paillierd/"


class Pod:
    def __init__(self, release, root, secrets):
        """`secrets` maps the name of each Secret to its entries."""
        self.release, self.root, self.secrets = release, root, secrets
        self.security = release.pod["spec"]["securityContext"]
        self.ports = {port["name"]: port["containerPort"] for port in release.container["ports"]}
        root.mkdir(mode=0o755)
        shutil.copy(shutil.which("paillierd"), root)
        self.sync()

    @contextlib.contextmanager
    def run(self):
        """The pod's folder stands in for /, so mount paths lose their first slash."""
        container = self.release.container
        arguments = [argument.replace(MOUNTS, MOUNTS[1:]) for argument in container["args"]]
        env = {variable["name"]: variable["value"] for variable in container.get("env", [])}
        identity = {
            "user": self.security["runAsUser"],
            "group": self.security["runAsGroup"],
            "extra_groups": [self.security["fsGroup"]],
        }
        identity = identity if os.geteuid() == 0 else {}
        with running("./paillierd", *arguments, env=env, cwd=self.root, **identity) as self.server:
            yield

    def metrics(self):
        return get(self.ports["admin"], "/metrics")[1]

    def probe(self, kind):
        if self.server.poll() is not None:
            raise RuntimeError(f"the server ended with {self.server.returncode}")
        request = self.release.container[f"{kind}Probe"]["httpGet"]
        return get(self.ports[request["port"]], request["path"])[0]

    def wait_until_ready(self):
        for kind in ["startup", "readiness", "liveness"]:
            eventually(lambda kind=kind: self.probe(kind) == 200)

    def sync(self):
        """Brings every volume up to date with `release` and `secrets`."""
        volumes = {volume["name"]: volume for volume in self.release.pod["spec"]["volumes"]}
        for mount in self.release.container["volumeMounts"]:
            assert "subPath" not in mount
            self.project(self.root / mount["mountPath"][1:], *self.contents(volumes[mount["name"]]))

    def contents(self, volume):
        ((kind, settings),) = [item for item in volume.items() if item[0] != "name"]
        files = {}
        for source in settings.get("sources", [{kind: settings}]):
            ((source_kind, selection),) = source.items()
            name = selection.get("secretName") or selection["name"]
            if source_kind == "secret":
                entries = self.secrets[name]
            else:
                data = self.release.all("ConfigMap")[name]["data"]
                entries = {key: text.encode() for key, text in data.items()}
            items = selection.get("items", [{"key": key, "path": key} for key in entries])
            files |= {item["path"]: entries[item["key"]] for item in items}
        return files, settings.get("defaultMode", 0o644)

    def project(self, folder, files, mode):
        """NAME links to ..data/NAME, and ..data to a hidden folder that is swapped as a whole."""
        folder.mkdir(parents=True, exist_ok=True)
        version = Path(tempfile.mkdtemp(prefix="..2026_", dir=folder))
        version.chmod(0o755)
        for name, content in files.items():
            (version / name).write_bytes(content)
            (version / name).chmod(mode)
            if os.geteuid() == 0:
                os.chown(version / name, 0, self.security["fsGroup"])
        (folder / "..data_tmp").symlink_to(version.name)
        (folder / "..data_tmp").rename(folder / "..data")
        for name in files:
            if not (folder / name).is_symlink():
                (folder / name).symlink_to(f"..data/{name}")
        for path in list(folder.iterdir()):
            if not path.is_symlink() and path != version:
                shutil.rmtree(path)
            elif not path.exists():
                path.unlink()
