import pytest

pytest.register_assert_rewrite("processes", "kubelet")

from processes import run  # noqa: E402


@pytest.fixture(scope="session")
def key_files(tmp_path_factory):
    """The contents of model.key and next.key."""
    folder = tmp_path_factory.mktemp("keys")
    for name in ["model", "next"]:
        run("paillierd", "keygen", "--keys", folder, "--name", name)
    return {path.name: path.read_bytes() for path in folder.iterdir()}
