"""Reads a `google_cloud_platform` connection, with the meaning that the Google provider gives its extras."""

from airflow.sdk import Connection

from vsplit.airflow.connections.fields import Extra, Section, merged, refuse_fields, secret

_CREDENTIALS = {"credentials_file", "credentials_json", "anonymous"}
# The store asks for no more than each of these allows.
_WIDE_SCOPES = ("/cloud-platform", "/devstorage.full_control", "/devstorage.read_write")


def with_google(section: Section, connection: Connection) -> Section:
    refuse_fields(connection, "host", "port", "schema", "login", "password")
    extra = Extra.of(connection)
    extra.ignore("num_retries")
    if (scopes := extra.take("scope")) and not any(s.strip().endswith(_WIDE_SCOPES) for s in str(scopes).split(",")):
        raise extra.refusal("scope", "It asks for devstorage.read_write. Limit the account by its roles instead.")
    if extra.take("credential_config_file"):
        raise extra.refusal("credential_config_file", "Name that file in GOOGLE_APPLICATION_CREDENTIALS instead.")
    given = extra.take_all("url", "endpoint_url", "project")
    anonymous = extra.take("is_anonymous")
    if anonymous and str(anonymous).lower() != "false":  # A connection's URI holds only text.
        given["anonymous"] = anonymous
        extra.ignore("key_path", "keyfile_dict")
    else:
        given |= {"credentials_file": extra.take("key_path"), "credentials_json": secret(extra.take("keyfile_dict"))}
    extra.refuse_rest()
    return merged(section, given, _CREDENTIALS)
