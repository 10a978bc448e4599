"""obstore clients from the storage options and environment variables that delta-rs takes.

delta-rs accepts any case and several names for a setting, ignores names that it does not know, and finds AWS
credentials as the AWS SDK does. obstore does none of that, yet a table's log and its data must open alike.
"""

import os
import re
from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import partial
from typing import Any

from obstore.store import AzureStore, GCSStore, S3Store

from ramark_spark.errors import TableError
from ramark_spark.tables.stores import patience
from ramark_spark.tables.stores.patience import duration

_CLIENT = """allow_http allow_invalid_certificates connect_timeout default_content_type http1_only http2_only
    http2_keep_alive_interval http2_keep_alive_timeout http2_keep_alive_while_idle pool_idle_timeout
    pool_max_idle_per_host proxy_url proxy_ca_certificate proxy_excludes randomize_addresses read_timeout
    timeout user_agent"""
_DURATIONS = """timeout connect_timeout read_timeout pool_idle_timeout http2_keep_alive_interval
    http2_keep_alive_timeout retry_timeout backoff_config.init_backoff backoff_config.max_backoff"""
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
_SETTING_PREFIXES = "(aws_|azure_(storage_)?|google_)"
# delta-rs has no limit on silence, so this one must let its 50 MiB of parts through a slow link. A request is
# signed once, and stores refuse a signature after 15 minutes.
_DELTA_LIMITS = {"timeout": "5m", "retry_timeout": "14m"}
_LONGEST_READ = "1h"


class Clients:
    """The clients of one bucket or container, at the URI `root`. Options win over the environment."""

    def __init__(self, root: str, options: Mapping[str, str]) -> None:
        self._connect, self.settings = _connector(root, options)
        self._made: dict[int | None, Any] = {}
        self.reader = self.allowing(None)

    def allowing(self, seconds: int | None) -> Any:
        """Return a client that gives a request so long, unless the user has set a limit.

        With None it goes on for as long as the store sends, which does not suit an upload: the store is
        silent until it has the last byte.
        """
        if "timeout" in self.settings:
            seconds, limits = None, {}
        elif seconds is None:
            limits = {"timeout": _LONGEST_READ, "read_timeout": f"{patience.SILENCE_SECONDS}s"}
        else:
            limits = {"timeout": f"{seconds}s"}
        if seconds not in self._made:
            given = {name: self.settings[name] for name in _CLIENT.split() if name in self.settings}
            self._made[seconds] = self._connect(
                client_options=limits | _with_plain_durations(given), retry_config=_retries(self.settings)
            )
        return self._made[seconds]


def for_delta(root: str, options: Mapping[str, str]) -> dict[str, str]:
    """Return the options for delta-rs, with time limits that suit a slow link where the user has set none."""
    prefix = {"s3": "AWS_", "s3a": "AWS_", "gs": "GOOGLE_"}.get(root.partition(":")[0].lower(), "AZURE_")
    given = _named(_environment(prefix) | dict(options), _SETTING_PREFIXES, {})
    limits = {name: limit for name, limit in _DELTA_LIMITS.items() if name not in given}
    return _with_plain_durations(limits | dict(options))


def _with_plain_durations(options: Mapping[str, str]) -> dict[str, str]:
    """Spell each duration in one way, which every release of both libraries reads alike."""
    return {
        name: f"{duration(name, text) // timedelta(microseconds=1)}us"
        if re.sub(f"^{_SETTING_PREFIXES}", "", name.lower()) in _DURATIONS.split()
        else text
        for name, text in options.items()
    }


def _connector(root: str, options: Mapping[str, str]) -> tuple[Callable[..., Any], dict[str, str]]:
    """Return what makes a client, and all the settings under their short names."""
    scheme, provider = root.partition(":")[0], None
    kind: Any
    if scheme in ("s3", "s3a"):
        settings = _named(_environment("AWS_"), "aws_", _S3_ALIASES) | _named(options, "aws_", _S3_ALIASES)
        if endpoint := settings.get("endpoint_url_s3"):
            settings["endpoint"] = endpoint
        kind, known, provider = S3Store, _S3, _aws_credentials(settings)
    elif scheme == "gs":
        given = _environment("GOOGLE_") | dict(options)
        settings = _named(given, "google_", {"service_account_path": "service_account"})
        kind, known = GCSStore, _GOOGLE
    else:
        given = _named(options, "azure_(storage_)?", _AZURE_ALIASES)
        settings = _named(_environment("AZURE_"), "azure_(storage_)?", _AZURE_ALIASES) | given
        if "@" in root:  # The URI names the account.
            settings.pop("account_name", None)
        kind, known, provider = AzureStore, _AZURE, _azure_credential(given)
    config = {name: settings[name] for name in known.split() if name in settings}
    return partial(kind.from_url, root, config=config, credential_provider=provider), settings


def _environment(prefix: str) -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name.startswith(prefix) and value}


def _named(given: Mapping[str, str], prefix: str, aliases: Mapping[str, str]) -> dict[str, str]:
    names = (re.sub(f"^{prefix}", "", name.lower()) for name in given)
    return {aliases.get(name, name): value for name, value in zip(names, given.values(), strict=True)}


def _retries(settings: Mapping[str, str]) -> dict[str, Any]:
    def span(name: str, default: str) -> timedelta:
        return duration(name, settings.get(name, default))

    return {
        "max_retries": int(settings.get("max_retries", 10)),
        "retry_timeout": span("retry_timeout", "180s"),
        "backoff": {
            "init_backoff": span("backoff_config.init_backoff", "100ms"),
            "max_backoff": span("backoff_config.max_backoff", "15s"),
            "base": float(settings.get("backoff_config.base", 2)),
        },
    }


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
