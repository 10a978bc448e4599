"""An obstore client from the storage options and environment variables that delta-rs takes.

delta-rs accepts any case and several names for a setting, ignores names that it does not know, and finds AWS
credentials as the AWS SDK does. obstore does none of that, yet a table's log and its data must open alike.
"""

import os
import re
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from obstore.store import AzureStore, GCSStore, S3Store

from ramark_spark.errors import TableError

_CLIENT = """allow_http allow_invalid_certificates connect_timeout default_content_type http1_only http2_only
    http2_keep_alive_interval http2_keep_alive_timeout http2_keep_alive_while_idle pool_idle_timeout
    pool_max_idle_per_host proxy_url proxy_ca_certificate proxy_excludes randomize_addresses read_timeout
    timeout user_agent"""
_S3 = """access_key_id secret_access_key session_token region default_region endpoint checksum_algorithm
    conditional_put container_credentials_relative_uri container_credentials_full_uri
    container_authorization_token_file disable_bulk_delete disable_tagging imdsv1_fallback metadata_endpoint
    request_payer role_arn role_session_name s3_express server_side_encryption skip_signature
    sse_bucket_key_enabled sse_customer_key_base64 sse_kms_key_id sts_endpoint unsigned_payload
    virtual_hosted_style_request web_identity_token_file"""
_AZURE = """account_name account_key client_id client_secret tenant_id authority_host sas_key token
    use_emulator use_fabric_endpoint endpoint msi_endpoint object_id msi_resource_id federated_token_file
    use_azure_cli skip_signature disable_tagging fabric_token_service_url fabric_workload_host
    fabric_session_token fabric_cluster_identifier credential_type encryption_key"""
_GOOGLE = "service_account service_account_key application_credentials skip_signature base_url bearer_token"

_S3_ALIASES = {
    "endpoint_url": "endpoint",
    "token": "session_token",
    "s3_assume_role_arn": "iam_role_arn",
    "s3_role_session_name": "iam_role_session_name",
}
_AZURE_ALIASES = {
    "access_key": "account_key",
    "master_key": "account_key",
    "authority_id": "tenant_id",
    "sas_token": "sas_key",
    "bearer_token": "token",
    "identity_endpoint": "msi_endpoint",
    "object_store_use_emulator": "use_emulator",
}
# Settings with which obstore finds AWS credentials itself, or needs none.
_OWN_AWS_CREDENTIALS = {
    "access_key_id", "web_identity_token_file", "container_credentials_relative_uri",
    "container_credentials_full_uri", "metadata_endpoint",
}  # fmt: skip
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}


def connect(root: str, options: Mapping[str, str]) -> Any:
    """Connect to `root`, the URI of a bucket or container. Options win over the environment."""
    scheme = root.partition(":")[0]
    if scheme in ("s3", "s3a"):
        settings = _named(_environment("AWS_"), "aws_", _S3_ALIASES) | _named(options, "aws_", _S3_ALIASES)
        if endpoint := settings.get("endpoint_url_s3"):
            settings["endpoint"] = endpoint
        provider = _aws_credentials(settings)
        return S3Store.from_url(root, credential_provider=provider, **_arguments(settings, _S3))
    if scheme == "gs":
        given = _environment("GOOGLE_") | dict(options)
        settings = _named(given, "google_", {"service_account_path": "service_account"})
        return GCSStore.from_url(root, **_arguments(settings, _GOOGLE))
    given = _named(options, "azure_(storage_)?", _AZURE_ALIASES)
    settings = _named(_environment("AZURE_"), "azure_(storage_)?", _AZURE_ALIASES) | given
    if "@" in root:  # The URI names the account.
        settings.pop("account_name", None)
    return AzureStore.from_url(
        root, credential_provider=_azure_credential(given), **_arguments(settings, _AZURE)
    )


def _environment(prefix: str) -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith(prefix) and value}


def _named(given: Mapping[str, str], prefix: str, aliases: Mapping[str, str]) -> dict[str, str]:
    names = (re.sub(f"^{prefix}", "", name.lower()) for name in given)
    return {aliases.get(name, name): value for name, value in zip(names, given.values(), strict=True)}


def _arguments(settings: Mapping[str, str], known: str) -> dict[str, Any]:
    retries = {
        "max_retries": int(settings.get("max_retries", 10)),
        "retry_timeout": _duration(settings.get("retry_timeout", "180s")),
        "backoff": {
            "init_backoff": _duration(settings.get("backoff_config.init_backoff", "100ms")),
            "max_backoff": _duration(settings.get("backoff_config.max_backoff", "15s")),
            "base": float(settings.get("backoff_config.base", 2)),
        },
    }
    return {
        "config": {name: settings[name] for name in known.split() if name in settings},
        "client_options": {name: settings[name] for name in _CLIENT.split() if name in settings},
        "retry_config": retries,
    }


def _duration(text: str) -> timedelta:
    if not (parts := re.findall(r"(\d+)\s*(ms|s|m|h)", text)):
        raise TableError(f"The storage option {text!r} is not a duration. Write it as 30s, 500ms or 2m.")
    return timedelta(seconds=sum(int(count) * _SECONDS[unit] for count, unit in parts))


def _aws_credentials(settings: dict[str, str]) -> Any:
    """A provider for profiles, single sign-on and roles, if one is needed. Adds the profile's region."""
    role = settings.get("iam_role_arn")
    unsigned = settings.get("skip_signature", "").lower() in ("1", "true", "on", "yes", "y")
    if unsigned or (_OWN_AWS_CREDENTIALS & settings.keys() and not role):
        return None
    import boto3
    from obstore.auth.boto3 import Boto3CredentialProvider, StsCredentialProvider

    keys = {
        f"aws_{name}": settings.get(name) for name in ("access_key_id", "secret_access_key", "session_token")
    }
    session = boto3.Session(profile_name=settings.get("profile"), region_name=settings.get("region"), **keys)
    if session.region_name:
        settings.setdefault("region", session.region_name)
    if role:
        name = settings.get("iam_role_session_name", "ramark-spark")
        return StsCredentialProvider(session, RoleArn=role, RoleSessionName=name)
    if session.get_credentials() is None:
        raise TableError(
            "No AWS credentials were found. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE, "
            "or AWS_SKIP_SIGNATURE=true for a public bucket."
        )
    # botocore renews a credential at least ten minutes before it expires.
    return Boto3CredentialProvider(session, ttl=timedelta(minutes=10))


def _azure_credential(given: Mapping[str, str]) -> Any:
    """Return a credential among the options, which wins over any other kind in the environment."""
    for name, field in [("account_key", "access_key"), ("sas_key", "sas_token"), ("token", "token")]:
        if name in given:
            return lambda field=field, name=name: {field: given[name], "expires_at": None}
    return None
