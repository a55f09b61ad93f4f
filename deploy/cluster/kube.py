"""Drives the cluster that ./node has started, and no other."""

import base64
import contextlib
import json
import os
import re
import subprocess
import threading
from pathlib import Path

from chart import CHART, Release
from processes import ENVIRONMENT, eventually, get, run

KUBECONFIG = Path(os.environ["NODE_KUBECONFIG"])
ENV = {"KUBECONFIG": str(KUBECONFIG), "HOME": str(KUBECONFIG.parent)}
IMAGE = {"repository": "local.test/paillierd", "tag": "1"}


class Namespace:
    """A namespace at the restricted Pod Security level, for one release named paillierd."""

    def __init__(self, name):
        self.name = name
        levels = {f"pod-security.kubernetes.io/{how}": "restricted" for how in ["enforce", "warn"]}
        self.apply(manifest("v1", "Namespace", name, labels=levels))
        eventually(lambda: self.get("serviceaccount/default"))

    def kubectl(self, *arguments, **options):
        return run("kubectl", f"--namespace={self.name}", *arguments, env=ENV, **options)

    def helm(self, verb, *arguments, **options):
        command = ["helm", f"--namespace={self.name}", verb, "paillierd", *arguments]
        return run(*command, env=ENV, **options)

    def shell(self, line, **options):
        self.kubectl("config", "set-context", "--current", f"--namespace={self.name}")
        return run("bash", "-o", "pipefail", "-c", line, env=ENV, **options)

    def deploy(self, verb, values, *flags):
        return self.helm(verb, CHART, "--values=-", *flags, stdin=json.dumps(values))

    def apply(self, *objects):
        self.kubectl("apply", "--filename=-", stdin="\n".join(map(json.dumps, objects)))

    def put_secret(self, name, entries):
        data = {key: base64.b64encode(value).decode() for key, value in entries.items()}
        self.apply(manifest("v1", "Secret", name) | {"data": data})

    def get(self, *what):
        return json.loads(self.kubectl("get", *what, "--output=json"))

    def pods(self):
        """The release's pods, but for those that are stopping."""
        pods = self.get("pods", "--selector=app.kubernetes.io/name=paillierd")["items"]
        return [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]

    def ready(self):
        """The address of each ready pod, by its name."""
        return {
            pod["metadata"]["name"]: pod["status"]["podIP"]
            for pod in self.pods()
            if any(each["ready"] for each in pod["status"].get("containerStatuses", []))
        }

    def metric(self, series):
        """For each ready pod, the sum of the series that start with `series`."""
        pattern = rf"^{re.escape(series)}\S* (\S+)$"
        pages = [get(9464, "/metrics", address)[1] for address in self.ready().values()]
        return [sum(map(float, re.findall(pattern, page, re.M))) for page in pages]

    def start_client_pod(self, values, issuer, files):
        """It has the nodes' certificates and `files` in /tls, and may write to /tmp."""
        files = files | {path.name: path.read_bytes() for path in issuer.folder.glob("node-*")}
        self.put_secret("nodes", files | {"ca.pem": issuer.secret["ca.crt"]})
        server = Release(values)
        container = {key: server.container[key] for key in ["image", "securityContext"]}
        mounts = [{"name": name, "mountPath": f"/{name}"} for name in ["tls", "tmp"]]
        spec = {
            "securityContext": server.pod["spec"]["securityContext"],
            "containers": [
                container | {"name": "client", "command": ["/pause"], "volumeMounts": mounts}
            ],
            "volumes": [
                {"name": "tls", "secret": {"secretName": "nodes"}},
                {"name": "tmp", "emptyDir": {}},
            ],
        }
        self.apply(manifest("v1", "Pod", "client") | {"spec": spec})
        self.kubectl("wait", "--for=condition=Ready", "--timeout=2m", "pod/client")

    def await_rollout(self):
        self.kubectl("rollout", "status", "deployment/paillierd")

    @contextlib.contextmanager
    def watch_replicas(self):
        """Gives a list that ends up with every count of replicas that the Deployment asked for."""
        path = r'--output=jsonpath={.spec.replicas}{"\n"}'
        with self.spawn("get", "deployment/paillierd", "--watch", path) as watch:
            counts = [int(watch.stdout.readline())]
            try:
                yield counts
            finally:
                watch.kill()
            counts += map(int, watch.stdout)

    def spawn(self, *arguments):
        command = ["kubectl", f"--namespace={self.name}", *arguments]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        return subprocess.Popen(command, env=ENVIRONMENT | ENV, text=True, bufsize=1, **pipes)


class Caller:
    """One paillierctl in the pod "client", which decrypts a steady trickle until it is closed."""

    def __init__(self, namespace, node, key):
        self.answers, self.failure, self.closing = 0, None, threading.Event()
        command = client(namespace, node, key)
        values = [f"{value**9}\n" for value in range(-32, 32)]
        ciphertexts = namespace.kubectl(*command, "encrypt", stdin="".join(values))
        self.cases = list(zip(ciphertexts.splitlines(keepends=True), values, strict=True))
        self.process = namespace.spawn(*command, "decrypt", "--signed")
        self.thread = threading.Thread(target=self.call_repeatedly, daemon=True)
        self.thread.start()
        self.check()

    def call_repeatedly(self):
        while not self.closing.wait(0.05) and self.failure is None:
            ciphertext, value = self.cases[self.answers % len(self.cases)]
            with contextlib.suppress(BrokenPipeError):
                self.process.stdin.write(ciphertext)
            answer = self.process.stdout.readline()
            if answer == value:
                self.answers += 1
            else:
                self.failure = f"wrong: {answer}" if answer else self.process.stderr.read()

    def check(self):
        """No call has failed, and more are answered."""
        before = self.answers
        eventually(lambda: self.answers > before + 5 or self.failure is not None)
        assert self.failure is None

    def await_refusal(self, why):
        eventually(lambda: self.failure is not None)
        assert why in self.failure

    def close(self):
        self.closing.set()
        self.thread.join(timeout=120)
        self.process.communicate(timeout=120)
        assert (self.failure, self.process.returncode) == (None, 0)


def client(namespace, node, key):
    """kubectl's arguments for a paillierctl that outlasts no more than two seconds of failures."""
    return [
        *["exec", "--stdin", "client", "--", "paillierctl", f"--key={key}", "--retry-for=2"],
        f"--endpoint=https://paillierd-headless.{namespace.name}.svc:50051",
        *["--tls-ca=/tls/ca.pem", f"--tls-cert=/tls/{node}.pem", f"--tls-key=/tls/{node}-key.pem"],
    ]


def manifest(version, kind, name, **metadata):
    return {"apiVersion": version, "kind": kind, "metadata": {"name": name} | metadata}
