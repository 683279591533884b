from pathlib import Path

import kubernetes_validate
import pytest
import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"


@pytest.mark.parametrize("file", sorted(DEPLOY.glob("kubernetes/*.yaml")), ids=lambda x: x.name)
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_kubernetes_manifests_fit_the_schemas(file):
    version = kubernetes_validate.utils.latest_version()
    for resource in yaml.safe_load_all(file.read_text()):
        kubernetes_validate.validate(resource, version, strict=True)
        resource["spec"]["misspelt"] = 1
        with pytest.raises(kubernetes_validate.ValidationError):
            kubernetes_validate.validate(resource, version, strict=True)


def test_compose_and_kustomize_name_files_that_exist():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    mounts = [each.split(":")[0] for service in services.values() for each in service["volumes"]]
    kustomization = yaml.safe_load((DEPLOY / "kustomization.yaml").read_text())
    named = [each for each in mounts if each.startswith(".")] + kustomization["resources"]
    assert len(named) == 6
    assert all((DEPLOY / each).exists() for each in named)
    assert all(x.startswith("127.0.0.1:") for each in services.values() for x in each["ports"])


@pytest.mark.parametrize("file", ["replicas.yaml", "first-token.yaml"])
def test_a_pod_is_given_the_shared_store_without_fs_group(file):
    *_, resource = yaml.safe_load_all((DEPLOY / "kubernetes" / file).read_text())
    pod = resource["spec"].get("template", resource)["spec"]
    [first], [main] = pod["initContainers"], pod["containers"]
    assert f"chown {pod['securityContext']['runAsUser']}:" in first["command"][-1]
    assert (first["image"], first["volumeMounts"]) == (main["image"], main["volumeMounts"][:1])
