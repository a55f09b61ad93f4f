import pytest

pytest.register_assert_rewrite("processes", "kubelet", "rounds")

from processes import run  # noqa: E402


@pytest.fixture(scope="session")
def key_files(tmp_path_factory):
    """The contents of model.key and next.key."""
    folder = tmp_path_factory.mktemp("keys")
    for name in ["model", "next"]:
        run("paillierd", "keygen", "--keys", folder, "--name", name)
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(scope="session")
def sum_only_key(tmp_path_factory):
    """The contents of sums.key, which decrypts sums of three."""
    folder = tmp_path_factory.mktemp("keys")
    run("paillierd", "keygen", "--keys", folder, "--name=sums", "--fast", "--sums-of=3")
    return {"sums.key": (folder / "sums.key").read_bytes()}
