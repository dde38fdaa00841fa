"""The options of Google Cloud Storage. Reading them does not import the SDK."""

from vsplit_connectors.errors import BadAddress
from vsplit_connectors.stores.options import Declaration, Option, StoreOptions


def _settled(options: StoreOptions) -> StoreOptions:
    if sum(bool(options.own.get(name)) for name in ("credentials_file", "credentials_json", "anonymous")) > 1:
        raise BadAddress("give only one of `credentials_file`, `credentials_json` and `anonymous`.")
    return options


GCS = Declaration(
    (
        Option("project", "Google: the project. With no other option, the default credentials are used."),
        Option("credentials_file", "Google: a JSON file with a service account's key or a user's login.", path=True),
        Option("credentials_json", "Google: the text of such a file. Write ${NAME}.", secret=True),
        Option("anonymous", "Google: send no credentials, to a public bucket or an emulator.", bool),
    ),
    aws_keys=False,
    settle=_settled,
)
