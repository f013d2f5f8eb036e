"""An SDK looks for its own configuration unasked, as boto3 does in `~/.aws`. That is exempt."""

from pytest_hermetic import Origin
from pytest_hermetic_filesystem import _packages
from pytest_hermetic_filesystem._access import Access
from pytest_hermetic_filesystem._paths import RealOs, is_inside

# The package that looks: the names of its files and folders, and the variables that move them.
# An SDK also opens files that it is handed, so the caller alone proves nothing.
_SDKS = {
    "anthropic": (".config/anthropic Roaming/Anthropic", "ANTHROPIC_CONFIG_DIR"),
    "azure": (".azure .IdentityService", "AZURE_CONFIG_DIR"),
    "botocore": (
        ".aws .boto etc/boto.cfg",
        "AWS_CONFIG_FILE AWS_SHARED_CREDENTIALS_FILE AWS_CREDENTIAL_FILE AWS_DATA_PATH BOTO_CONFIG",
    ),
    "databricks": (".databrickscfg", "DATABRICKS_CONFIG_FILE"),
    "docker": (".docker .dockercfg", "DOCKER_CONFIG"),
    "docutils": (".docutils docutils.conf html4css1.css minimal.css plain.css", "DOCUTILSCONFIG"),
    "google": (
        ".config/gcloud Roaming/gcloud .secureConnect secrets/workload-spiffe-credentials",
        "CLOUDSDK_CONFIG GOOGLE_APPLICATION_CREDENTIALS GOOGLE_API_CERTIFICATE_CONFIG",
    ),
    "huggingface_hub": (
        "huggingface/token huggingface/stored_tokens huggingface/.agent_harnesses.json",
        "HF_TOKEN_PATH",
    ),
    "hvac": (".vault-token", ""),
    "keyring": ("keyringrc.cfg", ""),
    "snowflake": (".snowflake .config/snowflake", "SNOWFLAKE_HOME"),
}
SDKS = tuple(_SDKS)


def is_sdks_own(access: Access, origin: Origin) -> bool:
    callers = {each.partition(":")[0].partition(".")[0] for each in origin.callers}
    return access.only_looks and any(
        _is_among(access, *_SDKS[package]) for package in callers.intersection(_SDKS)
    )


def _is_among(access: Access, names: str, variables: str) -> bool:
    path = access.written.replace(RealOs.sep, "/") + "/"
    if any(f"/{name}/" in path for name in names.split()):
        return True
    for variable in variables.split():
        for named in filter(None, RealOs.environ.get(variable, "").split(RealOs.pathsep)):
            if named.startswith("~/"):
                named = RealOs.environ.get("HOME", "~") + named[1:]
            if is_inside(access.real, _packages.real(named)):
                return True
    return False
