import pytest

pytest.register_assert_rewrite("kube", "processes", "rounds")

from kube import Namespace, manifest  # noqa: E402

CUSTOM_KINDS = [
    ("cert-manager.io", "v1", "Certificate"),
    ("cert-manager.io", "v1", "Issuer"),
    ("keda.sh", "v1alpha1", "ScaledObject"),
    ("monitoring.coreos.com", "v1", "PrometheusRule"),
    ("monitoring.coreos.com", "v1", "ServiceMonitor"),
]


@pytest.fixture(scope="session", autouse=True)
def custom_kinds():
    """Stand-ins that take any content. `make test-deploy` checks it against the real schemas."""
    namespace = Namespace("kinds")
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    for group, version, kind in CUSTOM_KINDS:
        names = {"kind": kind, "plural": f"{kind.lower()}s"}
        versions = [{"name": version, "served": True, "storage": True, "schema": schema}]
        spec = {"group": group, "scope": "Namespaced", "names": names, "versions": versions}
        name = f"{names['plural']}.{group}"
        definition = manifest("apiextensions.k8s.io/v1", "CustomResourceDefinition", name)
        namespace.apply(definition | {"spec": spec})
    namespace.kubectl("wait", "--for=condition=Established", "crd", "--all")
