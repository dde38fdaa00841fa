"""Defines an operator for each verb that suits a schedule. Their return values go to XCom."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from airflow.sdk import BaseOperator, Context, XComArg

import vsplit
from vsplit.airflow.connections import Supplied
from vsplit.engine.budget import DEFAULT_MEMORY
from vsplit.errors import IntegrityError, UnavailableError, VsplitError, verb

try:
    from airflow.sdk.exceptions import AirflowFailException
except ImportError:  # Airflow 3.1
    from airflow.exceptions import AirflowFailException

if TYPE_CHECKING:
    from vsplit.config import Config

__all__ = ["VsplitAuditOperator", "VsplitEraseOperator", "VsplitRunOperator", "VsplitVerifyOperator"]

_Path = str | os.PathLike[str]
_Source: TypeAlias = _Path | Mapping[str, _Path | XComArg] | XComArg | None
_ConnIds = str | Mapping[str, str] | None
_Receipt = dict[str, Any]

_MOST_LISTED = 20


class _VsplitOperator(BaseOperator):  # type: ignore[misc]  # Airflow is an extra, so mypy does not follow it
    template_fields: Sequence[str] = ("config", "location_conn_ids", "vault_conn_id", "key_conn_id")

    source: _Source = None
    source_conn_id: _ConnIds = None

    def __init__(
        self,
        *,
        config: _Path | Mapping[str, Any] | XComArg,
        location_conn_ids: Mapping[str, str] | None = None,
        vault_conn_id: str | None = None,
        key_conn_id: str | None = None,
        memory: str | int = DEFAULT_MEMORY,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.config = _as_template(config)
        self.location_conn_ids = location_conn_ids
        self.vault_conn_id = vault_conn_id
        self.key_conn_id = key_conn_id
        self.memory = memory

    def execute(self, context: Context) -> _Receipt:
        try:
            receipt = self._load_and_call()
        except UnavailableError:
            raise  # Airflow retries every error but AirflowFailException.
        except VsplitError as error:
            raise AirflowFailException(f"{type(error).__name__}: {error}") from None
        self.log.info("Done: %s", json.dumps(receipt))
        return receipt

    def _call(self, config: "Config") -> _Receipt:
        raise NotImplementedError

    @verb
    def _load_and_call(self) -> _Receipt:
        from vsplit.config import load_config  # It is imported late, as Airflow parses DAG files often.

        supplied = Supplied(
            self.location_conn_ids or {}, self.vault_conn_id, self.key_conn_id, self.source_conn_id, self.source
        )
        return self._call(load_config(self._beside_dag(self.config), complete=supplied.complete))

    def _sources(self, config: "Config") -> dict[str, str]:
        """Return the URL of each table that `source` names, as the loaded config has it."""
        from vsplit.config.tables import table_named

        names = [table_named(config.tables, name) for name in self.source] if isinstance(self.source, Mapping) else []
        return {name: source.url for name in names if (source := config.tables[name].source)}

    def _beside_dag(self, path: Any) -> Any:
        """Resolve a relative path from the DAG's folder, since a worker's working directory is unknown."""
        is_path = isinstance(path, str | os.PathLike)
        return os.path.join(self.dag.folder, os.path.expanduser(path)) if is_path and self.has_dag() else path


class VsplitRunOperator(_VsplitOperator):
    """Runs `vsplit run`. To append or merge, give a `batch` that stays the same on a retry, so nothing repeats."""

    template_fields = (*_VsplitOperator.template_fields, "source", "source_conn_id", "batch", "write", "table")

    def __init__(
        self,
        *,
        source: _Source = None,
        source_conn_id: _ConnIds = None,
        append: bool = False,
        batch: str | XComArg | None = None,
        allow_empty: bool = False,
        engine: Literal["local", "spark"] = "local",
        write: Literal["replace", "append", "merge"] | None = None,
        table: Sequence[str] | str = (),
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.source = _as_templates(source)
        self.source_conn_id = source_conn_id
        self.append = append
        self.write = write
        self.table = table
        self.batch: Any = batch
        self.allow_empty = allow_empty
        self.engine = engine

    def _call(self, config: "Config") -> _Receipt:
        batch = None if self.batch is None else str(self.batch)  # Native rendering turns "20260101" into an int.
        result = vsplit.run(
            config,
            append=self.append,
            write=self.write,
            table=[*([self.table] if isinstance(self.table, str) else self.table), *self._sources(config)],
            batch=batch,
            allow_empty=self.allow_empty,
            engine=self.engine,
            memory=self.memory,
        )
        receipt = _fields(result, "table", "rows", "total_rows", "batch", "batch_id")
        receipt |= _fields(result, "inserted", "updated", "deleted", "unchanged", "published", "waiting")
        receipt |= {"tables": {name: each.rows for name, each in result.tables.items()}} if config.tables else {}
        return receipt | {"locations": [fragment.location for fragment in result.fragments]}


class VsplitVerifyOperator(_VsplitOperator):
    """`vsplit verify`. Any problem fails the task, with no retry."""

    template_fields = (*_VsplitOperator.template_fields, "source", "source_conn_id")

    def __init__(
        self,
        *,
        no_key: bool = False,
        against_source: bool = False,
        source: _Source = None,
        source_conn_id: _ConnIds = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.no_key = no_key
        self.against_source = against_source
        self.source = _as_templates(source)
        self.source_conn_id = source_conn_id

    def _call(self, config: "Config") -> _Receipt:
        compare = self.against_source or self.source is not None
        sources = self._sources(config) or None  # Only the tables that `source` names are compared.
        result = vsplit.verify(config, no_key=self.no_key, against_source=compare, source=sources, memory=self.memory)
        if not result.ok:
            lines = [f"{p.kind}{f' at {p.location}' if p.location else ''}: {p.message}" for p in result.problems]
            raise IntegrityError("\n".join([f"verify found {len(lines):,} problem(s):", *lines[:_MOST_LISTED]]))
        return {"table": config.name} | _fields(result, "files", "with_key", "against_source")


class VsplitAuditOperator(_VsplitOperator):
    """`vsplit audit`. Findings are for a person to judge: they are logged, and fail the task only with `strict`."""

    def __init__(self, *, strict: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.strict = strict

    def _call(self, config: "Config") -> _Receipt:
        result = vsplit.audit(config, memory=self.memory)
        for finding in result.findings:
            self.log.warning("%s: %s", finding.kind, finding.message)
        if self.strict and not result.ok:
            raise IntegrityError(f"audit has {len(result.findings):,} finding(s). `vsplit audit` says how to fix them.")
        return {"table": config.name, "ok": result.ok, "findings": len(result.findings)}


class VsplitEraseOperator(_VsplitOperator):
    """`vsplit erase`. The values in `where` name people, so Airflow is not shown them."""

    template_fields = (*_VsplitOperator.template_fields, "where", "from_file")

    def __init__(
        self,
        *,
        where: Mapping[str, Any] | XComArg | None = None,
        from_file: _Path | XComArg | None = None,
        loose: bool = False,
        dry_run: bool = False,
        engine: Literal["local", "spark"] = "local",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.where = _Hidden(where)
        XComArg.apply_upstream_relationship(self, where)  # Airflow does not find XComArgs inside `_Hidden`.
        self.from_file = _as_template(from_file)
        self.loose = loose
        self.engine = engine
        self._dry_run = dry_run  # Every operator already has a method named `dry_run`.

    def _call(self, config: "Config") -> _Receipt:
        file = self._beside_dag(self.from_file)
        result = vsplit.erase(
            config,
            self.where.value,
            from_file=file,
            loose=self.loose,
            dry_run=self._dry_run,
            memory=self.memory,
            engine=self.engine,
        )
        return result.to_dict()


class _Hidden:
    """Hides a templated value. Airflow renders `value`, but stores and shows only the `repr`."""

    template_fields = ("value",)

    def __init__(self, value: Any) -> None:
        self.value = value

    def __repr__(self) -> str:
        return "***"


def _fields(result: object, *names: str) -> _Receipt:
    return {name: getattr(result, name) for name in names}


def _as_templates(value: Any) -> Any:
    return (
        {key: _as_template(item) for key, item in value.items()} if isinstance(value, Mapping) else _as_template(value)
    )


def _as_template(value: Any) -> Any:
    """Turn a `Path` into text, since Airflow renders templates only in text."""
    return os.fspath(value) if isinstance(value, os.PathLike) else value
