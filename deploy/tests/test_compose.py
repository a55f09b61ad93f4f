"""The Compose file's own commands and variables, run as plain processes on loopback."""

import os

import yaml
from chart import ROOT
from processes import eventually, free_ports, get, run, running

SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]


def test_the_trial_sets_up_serves_and_decrypts(tmp_path):
    def local(text):
        return text.replace(" /trial", f" {tmp_path}").replace("65532", str(os.getegid()))

    def variables(service):
        return {k: local(" " + v)[1:] for k, v in SERVICES[service]["environment"].items()}

    for _start in ["first", "second"]:
        run(*map(local, SERVICES["setup"]["entrypoint"]))

    grpc, admin = free_ports(2)
    addresses = [f"--listen=127.0.0.1:{grpc}", f"--admin-listen=127.0.0.1:{admin}"]
    assert variables("load")["PAILLIERCTL_ENDPOINT"] == "https://paillierd:50051"
    endpoint = [f"--endpoint=https://127.0.0.1:{grpc}", "--tls-server-name=paillierd"]
    load = SERVICES["load"]["entrypoint"] + SERVICES["load"]["command"]
    load = [word.replace("--seconds=600", "--requests=1") for word in load]
    with running("paillierd", "serve", *addresses, env=variables("paillierd")):
        eventually(lambda: get(admin, "/readyz")[0] == 200)
        assert "2048 values" in run(*load, *endpoint, env=variables("load"))


def test_every_mounted_file_exists():
    mounts = [mount for service in SERVICES.values() for mount in service["volumes"]]
    files = [ROOT / "deploy" / mount.split(":")[0] for mount in mounts if mount.startswith("./")]
    assert len(files) == 4 and all(file.is_file() for file in files)
