"""Pins what programs may rely on. Add lines to interface.txt as it grows; never change or remove one."""

import ast
import dataclasses
import inspect
import json
from pathlib import Path

import typer

import vsplit
from tests.projects import ROOT
from vsplit import results
from vsplit.cli.app import app
from vsplit.cli.commands import Engine, Method
from vsplit.config.schema import json_schema
from vsplit_connectors import errors, sources, stores


def arguments(name, function):
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if argument.kind == argument.KEYWORD_ONLY else position
        default = "" if argument.default is argument.empty else f" = {argument.default!r}"
        yield f"{name}({place}: {argument.name}{default})"


def python_names():
    for name in vsplit.__all__:
        value = getattr(vsplit, name)
        yield f"vsplit.{name}"
        if inspect.isfunction(value):
            yield from arguments(f"vsplit.{name}", value)
        elif hasattr(value, "exit_code"):
            yield f"vsplit.{name} exits {value.exit_code} as {value.kind}"


def result_fields():
    for name, value in vars(results).items():
        if dataclasses.is_dataclass(value) and not name.startswith("_"):
            yield from (f"vsplit.results.{name}.{field.name}" for field in dataclasses.fields(value))


def flags(command, path="vsplit"):
    yield path
    for parameter in command.params:
        yield from (f"{path} {flag}" for flag in parameter.opts if flag.startswith("-"))
    for name, child in getattr(command, "commands", {}).items():
        yield from flags(child, f"{path} {name}")


def choices():
    yield from (f"--{kind.__name__.lower()} {choice}" for kind in (Method, Engine) for choice in kind)


def config_keys():
    schema = json.loads(json_schema())
    for name, definition in [("Config", schema), *schema["$defs"].items()]:
        yield from (f"config {name.removesuffix('Spec').lower()}: {key}" for key in definition["properties"])


def connector_interfaces():
    yield from (f"vsplit_connectors.errors.{name}" for name in vars(errors) if name[0].isupper())
    declared = (stores.Option, stores.Declaration)
    for value in (stores.Entry, stores.Remnant, stores.StoreOptions, *declared, sources.Rows, sources.SourceOptions):
        yield from (f"{value.__name__}.{field.name}" for field in dataclasses.fields(value))
    for value in (stores.Store, sources.Source):
        yield f"{value.__name__} must implement only {sorted(value.__abstractmethods__)}"
        for name, method in vars(value).items():
            if inspect.isfunction(method):
                yield from arguments(f"{value.__name__}.{name}", method)


def airflow_operators():
    """From the source, since Airflow may not be installed."""
    for node in ast.parse((ROOT / "vsplit" / "airflow" / "operators.py").read_text()).body:
        for method in node.body if isinstance(node, ast.ClassDef) else ():
            if getattr(method, "name", "") == "__init__":
                yield from (f"vsplit.airflow.operators.{node.name}({a.arg})" for a in method.args.kwonlyargs)


def interface():
    command = typer.main.get_command(app)
    parts = (
        python_names(),
        result_fields(),
        flags(command),
        choices(),
        config_keys(),
        connector_interfaces(),
        airflow_operators(),
    )
    return [line for part in parts for line in part]


def test_names_flags_fields_and_exit_codes_are_as_promised():
    assert set(interface()) == set(Path(__file__).with_name("interface.txt").read_text().splitlines())
