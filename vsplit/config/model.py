"""The config's keys and their types. The descriptions are what an editor shows, through the JSON Schema."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetJsonSchemaHandler,
    ModelWrapValidatorHandler,
    PrivateAttr,
    SecretStr,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from vsplit.address import Address, absolute
from vsplit.config.groups import expanded, has_groups
from vsplit.config.origins import KeyPath, Origins
from vsplit.config.secrets import KEY_IN_PLACE_OF_NAME, WITHHELD, is_key
from vsplit.config.store_options import checked_options, option_schema
from vsplit.solver.problem import Method
from vsplit_connectors.errors import BadAddress
from vsplit_connectors.stores import (
    BUILT_IN,
    Declaration,
    StoreOptions,
    all_options,
    declaration_of,
    has_login,
    scheme_of,
)
from vsplit_connectors.stores.s3_options import KMS

_HOLD_BACK = "takes `rows` and `spread`, as in {rows: 1000, spread: {visit_date: 14}}, or false"


def _resolved(url: str, info: ValidationInfo) -> str:
    if "\0" in url:
        raise ValueError("must not hold a NUL character")
    return absolute(url, _base(info))


def _base(info: ValidationInfo) -> Path:
    return (info.context or {}).get("base") or Path.cwd()


def _listed(value: Any) -> Any:
    if isinstance(value, str) and "," in value:
        raise ValueError("must be a list. Put it in square brackets: [a, b]")
    return [value] if isinstance(value, str) else value


def _folder_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w .()+-]*[\w)])?", name) or len(name.encode()) > 200:
        raise ValueError("names a folder, so use up to 200 letters, digits, `_`, `-` and inner dots or spaces")
    return name


def _table_name(name: str) -> str:
    if "." in name or name.startswith("_") or name.casefold() == "manifests":
        raise ValueError("must not hold a dot, start with `_`, or be `manifests`. Give the table another name")
    return _folder_name(name)


def _web_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and "@" not in parts.netloc:
            return url
    except ValueError:
        pass
    raise ValueError("must look like https://host or http://host:port, with no password in it")


_FROM_PATH = BeforeValidator(lambda value: os.fspath(value) if isinstance(value, os.PathLike) else value)
Text = Annotated[str, Field(min_length=1)]
Url = Annotated[Text, _FROM_PATH, AfterValidator(_resolved)]
Names = Annotated[tuple[str, ...], BeforeValidator(_listed, json_schema_input_type=tuple[str, ...] | str)]
Rule = Annotated[tuple[str, ...], Field(min_length=1)]
_Group = Annotated[Rule, BeforeValidator(lambda member: member if isinstance(member, list | tuple) else [member])]
_GroupedRules = tuple[Annotated[tuple[_Group, ...], Field(min_length=1)], ...]
_RulesAsWritten = tuple[Annotated[tuple[str | Rule, ...], Field(min_length=1)], ...]
Write = Literal["replace", "append", "merge"]
FolderName = Annotated[str, AfterValidator(_folder_name)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, hide_input_in_errors=True, defer_build=True)

    shorthand: ClassVar[str | None] = None  # A bare string in place of the section is the value of this key.

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, value: Any) -> Any:
        if cls.shorthand and isinstance(value, str | os.PathLike):
            return {cls.shorthand: value}
        if isinstance(value, dict):  # A known key with no value counts as absent.
            return {key: item for key, item in value.items() if item is not None or key not in cls.model_fields}
        return value

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = handler(core_schema)
        if cls.shorthand and "properties" in (definition := handler.resolve_ref_schema(schema)):
            definition["type"] = ["string", "object"]
        return schema


class Reachable(Section):
    """The keys that say how to reach a store or KMS. A store may declare more."""

    model_config = ConfigDict(extra="allow")

    profile: Text | None = Field(None, description="An AWS profile.")
    region: Text | None = Field(None, description="An AWS region.")
    endpoint_url: Annotated[str, AfterValidator(_web_url)] | None = Field(
        None, description="A server other than the usual."
    )
    access_key_id: SecretStr | None = Field(None, description="In place of a profile. Write ${NAME}.")
    secret_access_key: SecretStr | None = Field(None, description="In place of a profile. Write ${NAME}.")
    session_token: SecretStr | None = Field(None, description="For temporary credentials. Write ${NAME}.")

    def store_options(self) -> StoreOptions:
        secrets = (self.access_key_id, self.secret_access_key, self.session_token)
        revealed = (secret.get_secret_value() if secret else None for secret in secrets)
        key_id, secret_key, token = revealed
        extra = (self.model_extra or {}).items()
        own = {name: value.get_secret_value() if isinstance(value, SecretStr) else value for name, value in extra}
        return StoreOptions(self.profile, self.region, self.endpoint_url, key_id, secret_key, token, own)

    @classmethod
    def _declaration(cls, given: Mapping[str, Any]) -> Declaration:
        url = given.get("url")
        if isinstance(url, os.PathLike) or (isinstance(url, str) and url != WITHHELD and not url.startswith("${")):
            return declaration_of(os.fspath(url))
        return Declaration(tuple(all_options()))  # The URL is missing, or will come with --source.

    @classmethod
    def _built_in(cls) -> Iterable[Declaration]:
        return (declaration_of(""), *BUILT_IN.values())

    @model_validator(mode="wrap")
    @classmethod
    def _with_declared_options(cls, value: Any, handler: ModelWrapValidatorHandler[Self], info: ValidationInfo) -> Self:
        if not isinstance(value, Mapping):
            return handler(value)
        given, errors = checked_options(value, cls.model_fields, cls._declaration(value), _base(info))
        try:
            section = handler(given)
        except ValidationError as error:
            errors += error.errors()
        if errors:
            raise ValidationError.from_exception_data(cls.__name__, errors, hide_input=True)
        return section

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        schema = super().__get_pydantic_json_schema__(core_schema, handler)
        if "properties" in (definition := handler.resolve_ref_schema(schema)):
            definition["properties"] |= {o.name: option_schema(o) for each in cls._built_in() for o in each.options}
            definition.pop("additionalProperties", None)
            # The options of another package's store are not known here, so its URLs may have any.
            added = {"pattern": f"^(?!(?:{'|'.join(BUILT_IN)}|file|sqlite|postgresql)://)[A-Za-z][A-Za-z0-9+.-]+://"}
            definition["if"] = {"required": ["url"], "properties": {"url": added}}
            definition["else"] = {"propertyNames": {"enum": list(definition["properties"])}}
        return schema


class SourceSpec(Reachable):
    shorthand = "url"

    url: Url = Field(repr=False, description="A file, directory or glob, local or in a cloud, or a database URL.")
    format: Text | None = Field(None, description="The file format, if the name does not tell.")
    encoding: Text | None = Field(None, description="The text encoding, such as cp1252.")
    delimiter: Text | None = Field(None, description="The character between cells.")
    quote: str | None = Field(None, description="The character around quoted cells, or `none`.")
    escape: str | None = Field(None, description="The character that escapes the next, such as `backslash`, or `none`.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    header_row: int | None = Field(None, ge=1, description="The line that holds the column names, from 1.")
    columns: tuple[str, ...] | None = Field(None, description="The column names, for a file with no header.")
    sheet: Text | None = Field(None, description="The sheet of a workbook.")
    null_values: Names = Field((), description="Texts that mean a missing value.")
    types: dict[str, str] = Field({}, description="Types by column, such as string or date:%d/%m/%Y.")
    query: Text | None = Field(None, repr=False, description="For a database: the SELECT to read.")
    table: Text | None = Field(None, description="For a database: the table to read.")


class StoreSpec(Reachable):
    shorthand = "url"

    url: Url = Field(description="A directory, s3://bucket/prefix, az://container/prefix or gs://bucket/prefix.")

    @field_validator("url")
    @classmethod
    def _canonical(cls, url: str) -> str:
        if not (scheme := scheme_of(url)):
            return os.path.realpath(url)
        rest = url[len(scheme) + 3 :].rstrip("/")
        if scheme in ("abfs", "abfss", "wasb", "wasbs") and has_login(url):
            raise ValueError("must look like az://container/prefix, with the storage account in `account`")
        if not rest or has_login(url):
            raise ValueError(f"must look like {scheme}://bucket/prefix, with no password in it")
        return f"{scheme}://{rest}"

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        try:
            declaration_of(self.url).settle(self.store_options())
        except BadAddress as error:
            raise ValueError(f"is not usable: {str(error).removesuffix('.')}") from None
        return self

    @property
    def address(self) -> Address:
        return Address.of(self.url, self.store_options())


class LocationSpec(StoreSpec):
    never: Names = Field((), description="Columns that this location must not hold.")


class VaultSpec(StoreSpec):
    single_writer: bool = Field(False, description="A promise that runs never overlap, if put-if-absent is lacking.")


class KeySpec(Reachable):
    shorthand = "file"

    file: Url | None = Field(None, description="A key file. The first run creates it.")
    env: Text | None = Field(None, description="An environment variable that holds the key.")
    command: Rule | None = Field(None, repr=False, description="A program, with arguments, that prints the key.")
    kms: Text | None = Field(None, description="An AWS KMS key: its alias, ID or ARN.")
    value: SecretStr | None = Field(None, description="The key itself. Only from Python, never in a file.")

    @classmethod
    def _declaration(cls, given: Mapping[str, Any]) -> Declaration:
        return KMS if given.get("kms") else Declaration()

    @classmethod
    def _built_in(cls) -> Iterable[Declaration]:
        return (KMS,)

    @field_validator("file", "env", "command", "kms", "profile", "region", mode="before")
    @classmethod
    def _not_the_key_itself(cls, value: Any, info: ValidationInfo) -> Any:
        shown = value[0] if isinstance(value, list | tuple) and value else value  # A command's arguments never are.
        if is_key(shown) or (info.field_name == "env" and "=" in str(shown)):
            raise ValueError(KEY_IN_PLACE_OF_NAME)
        return value

    @model_validator(mode="after")
    def _exactly_one(self) -> Self:
        if sum(way is not None for way in (self.file, self.env, self.command, self.kms, self.value)) != 1:
            raise ValueError("takes exactly one of: a path, {env: NAME}, {command: [...]} or {kms: alias/name}")
        if self.file and scheme_of(self.file):
            raise ValueError("must be a local file. To fetch a key from elsewhere, use {command: [...]}")
        return self


class ImpliesSpec(Section):
    given: Names = Field(alias="from", min_length=1, description="Who holds all of these columns ...")
    known: Names = Field(alias="to", min_length=1, description="... knows these as well.")


class SolverSpec(Section):
    method: Method = Field(default="auto", description="How to search for a plan.")
    time_limit: float = Field(default=10.0, gt=0, allow_inf_nan=False, description="Seconds to search for.")


class HoldBackSpec(Section):
    rows: int = Field(1, ge=1, description="Publish only when at least this many rows have changed.")
    spread: dict[Text, Annotated[int, Field(ge=1)]] = Field(
        {}, description="For each column, no one value may cover more than one in this many changed rows."
    )

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if not self.model_fields_set:
            raise ValueError(_HOLD_BACK)
        return self


class TableKeys(Section):
    """The keys that concern one table's source and columns."""

    source: SourceSpec | None = Field(None, description="The table to split.")
    write: Write = Field("replace", description="What a run does with the rows that the table has.")
    primary_key: Names = Field((), description="Columns that are never null, and together are unique.")
    delete_flag: Text | None = Field(None, description="A column that is true in rows to remove. It is not stored.")
    renamed: dict[Text, Names] = Field({}, description="Each renamed column's name today, and its former names.")
    encrypt: Names = Field((), description="Columns stored only in the vault.")
    forbidden: tuple[Rule, ...] = Field(
        (), description="No location may hold all columns of a set. A list within a set means any one of its columns."
    )
    together: tuple[Rule, ...] = Field((), description="Each set lies whole in one fragment.")
    implies: tuple[ImpliesSpec, ...] = Field((), description="Columns that give others away.")
    anywhere: Names = Field((), description="Harmless columns, stored wherever they fit.")
    drop: Names = Field((), description="Columns that are never stored.")
    other_columns: Literal["error", "anywhere", "encrypt", "drop"] = Field(
        "error", description="What to do with a column that is named nowhere."
    )
    clear_fields: Names = Field((), description="Harmless fields of nested columns, written as column.field.")
    min_batch_rows: int = Field(0, ge=0, description="Refuse to append or merge fewer rows than this.")

    _source_problems: tuple[str, ...] = PrivateAttr(())  # Only verbs that read the source report these.

    @field_validator("forbidden", mode="wrap", json_schema_input_type=_RulesAsWritten)
    @classmethod
    def _expand_groups(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        return expanded(TypeAdapter(_GroupedRules).validate_python(value)) if has_groups(value) else handler(value)


class TableSpec(TableKeys):
    references: dict[Text, Names] = Field({}, description="Each column that refers to another, as table.column.")

    @model_validator(mode="before")
    @classmethod
    def _may_be_empty(cls, value: Any) -> Any:
        return {} if value is None else value


class Config(TableKeys):
    """A policy for one table or several, and where their data comes from and goes to."""

    table: FolderName | None = Field(None, description="The name of a single table. Default: the file's stem.")
    dataset: FolderName | None = Field(None, description="The name of all `tables`. Default: the file's stem.")
    tables: dict[Annotated[str, AfterValidator(_table_name)], TableSpec] = Field(
        {}, description="Several tables under one policy. The rules at the top then write columns as table.column."
    )
    unrelated: Names = Field((), description="Names or globs of other tables that are not about the same people.")
    overlap: bool = Field(True, description="False puts each column in exactly one fragment.")
    locations: dict[Text, LocationSpec] = Field({}, description="Where fragments may go, in order of preference.")
    vault: VaultSpec | None = Field(None, description="Where the manifest and the encrypted columns go.")
    key: KeySpec | None = Field(None, description="The key that opens the vault.")
    solver: SolverSpec = Field(default_factory=SolverSpec, description="How to search, and for how long.")
    hold_back: HoldBackSpec | Literal[False] | None = Field(
        None, description="Changes wait in the vault until they can hide. False accepts that locations see their time."
    )
    spare: bool = Field(
        False, description="The vault also keeps every column, encrypted, so that a loss can be mended."
    )
    links: Literal["stored", "implicit"] = Field(
        "stored", description="Implicit links take no space, but only the key's holder can check the shuffle."
    )
    person: Text | None = Field(None, description="The column that says whose row it is, so that audits count people.")
    min_group_size: int | None = Field(
        None, ge=1, description="The audit has a finding if fewer people, or else rows, look alike at a location."
    )

    _origins: Origins = PrivateAttr(default_factory=Origins)
    # `tables.py` sets the next two, in the config that it makes for each table of a dataset.
    _shared_mentions: tuple[tuple[KeyPath, str], ...] = PrivateAttr(())  # Rules across tables name these columns.
    _reference_ends: tuple[tuple[str, ...], ...] = PrivateAttr(())

    @property
    def name(self) -> str | None:
        """The name of the folder that the config has in each store."""
        return self.dataset or self.table

    @field_validator("hold_back", mode="before", json_schema_input_type=HoldBackSpec | Literal[False] | None)
    @classmethod
    def _conditions_or_false(cls, value: Any) -> Any:
        """Choose the type here, so that an error speaks of that one alone."""
        if value is None or str(value).lower() in ("false", "no", "off"):
            return None if value is None else False
        if not isinstance(value, dict | HoldBackSpec):
            raise ValueError(_HOLD_BACK)
        return HoldBackSpec.model_validate(value)
