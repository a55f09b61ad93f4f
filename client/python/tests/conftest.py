import paillierd
import pytest
from support import VECTORS, Server, phe_private_key, run


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Holds each folder of the vectors under its name, and a generated key named `fresh`."""
    folder = tmp_path_factory.mktemp("server")
    for vector in VECTORS.iterdir():
        if (vector / "key.json").exists():
            run("import", "--keys", folder / "keys", "--name", vector.name, vector / "key.json")
    run("keygen", "--keys", folder / "keys", "--name", "fresh", "--bits", "1024")
    with Server(folder, "--danger-no-auth") as server:
        yield server


@pytest.fixture(scope="session")
def client(server):
    return paillierd.Client(server.endpoint)


@pytest.fixture(scope="session")
def fresh(client):
    return client.key("fresh")


@pytest.fixture(scope="session")
def key(client):
    """The service's copy of `private`."""
    return client.key("phe-1024")


@pytest.fixture(scope="session")
def private():
    return phe_private_key("phe-1024")


@pytest.fixture(scope="session")
def public(private):
    return private.public_key


@pytest.fixture
def own_server(tmp_path):
    """Starts a server that a test may disturb, with the key of `private` under the name `k`."""
    run("import", "--keys", tmp_path / "keys", "--name", "k", VECTORS / "phe-1024/key.json")
    return lambda *flags: Server(tmp_path, *flags)


@pytest.fixture(scope="session")
def federation(tmp_path_factory):
    """A sum-only key, and the files of its nodes."""
    from flower_support import Federation  # Flower takes a second to import.

    federation = Federation(tmp_path_factory.mktemp("federation"))
    with federation.serve(federation.folder / "keys") as server:
        federation.publish(paillierd.Client(server.endpoint).key("sums"))
        yield federation
