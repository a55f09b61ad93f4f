"""The split key's Compose file, run as plain processes on loopback."""

import contextlib
import os

import pytest
import yaml
from chart import ROOT
from processes import Failed, eventually, free_ports, get, run, running

SERVICES = yaml.safe_load((ROOT / "deploy/compose-split.yaml").read_text())["services"]


def test_two_of_three_holders_decrypt_and_one_does_not(tmp_path):
    def mount(service):
        """Links the service's own volumes into a folder, and moves its paths there."""
        for volume, path, *_ in (each.split(":") for each in SERVICES[service]["volumes"]):
            (tmp_path / volume).mkdir(exist_ok=True)
            link = tmp_path / service / path.removeprefix("/trial/")
            link.parent.mkdir(exist_ok=True)
            link.symlink_to(tmp_path / volume)
        return lambda text: text.replace(" /trial", f" {tmp_path / service}")

    def variables(service):
        local = mount(service)
        return {k: local(" " + v)[1:] for k, v in SERVICES[service]["environment"].items()}

    local = mount("dealer")
    dealer = [
        local(w).replace("65532", str(os.getegid())) for w in SERVICES["dealer"]["entrypoint"]
    ]
    for _start in ["first", "second"]:
        run(*dealer)

    caller = variables("caller") | {"PAILLIERCTL_TLS_SERVER_NAME": "holder-1"}
    with contextlib.ExitStack() as stack:
        holders = []
        for name in ["holder-1", "holder-2", "holder-3"]:
            grpc, admin = free_ports(2)
            addresses = [f"--listen=127.0.0.1:{grpc}", f"--admin-listen=127.0.0.1:{admin}"]
            serving = running("paillierd", "serve", *addresses, env=variables(name))
            holders.append(stack.enter_context(serving))
            eventually(lambda admin=admin: get(admin, "/readyz")[0] == 200)
            assert len(list((tmp_path / name).glob("*/*.key"))) == 1
            caller = {k: v.replace(f"{name}:50051", f"127.0.0.1:{grpc}") for k, v in caller.items()}
        assert ":50051" not in "".join(caller.values())

        for holder in holders[:2]:
            assert run(*SERVICES["caller"]["entrypoint"], env=caller) == "1\n2\n3\n"
            holder.kill()
            holder.wait()
        with pytest.raises(Failed, match="holder"):
            run(*SERVICES["caller"]["entrypoint"], env=caller | {"PAILLIERCTL_RETRY_FOR": "1"})
