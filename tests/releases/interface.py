"""The names that users' programs are written against, read from the code."""

from contextlib import suppress
from inspect import Parameter, isfunction, signature

import typer

import coat
from coat.cli import app
from coat_service.settings import ServiceSettings
from coat_trainer.config.config import Config

_CATCH_ALL = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def commands(command=None, name="coat"):
    """Each command and group of commands by its full name, with its flags."""
    command = command or typer.main.get_command(app)
    found = {name: sorted(flag for parameter in command.params for flag in parameter.opts if flag.startswith("--"))}
    for word, each in getattr(command, "commands", {}).items():
        found |= commands(each, f"{name} {word}")
    return found


def config_keys():
    """Each key by its path, such as `rules.max_rules`."""
    schema = Config.model_json_schema()

    def keys(node, path):
        if "$ref" in node:
            yield from keys(schema["$defs"][node["$ref"].rpartition("/")[2]], path)
        for key, child in node.get("properties", {}).items():
            yield ".".join([*path, key])
            yield from keys(child, [*path, key])
        entries = [node["items"]] if "items" in node else node.get("patternProperties", {}).values()
        for child in (*entries, *node.get("anyOf", ()), *node.get("oneOf", ())):
            yield from keys(child, path)

    return sorted(keys(schema, []))


def settings():
    """The service's, and the one that the command reads."""
    return sorted(["COAT_TOKEN", *(f"COAT_{name.upper()}" for name in ServiceSettings.model_fields)])


def python_names():
    """Each public name with its parameters; for a class, also its own methods with theirs."""
    for name in coat.__all__:
        value = getattr(coat, name)
        members = {f"{name}.{key}": each for key, each in vars(value).items() if isfunction(each) and key[0] != "_"}
        for path, each in {name: value, **members}.items():
            yield path
            with suppress(ValueError):  # An exception with no constructor of its own has no signature.
                named = (own for own in signature(each).parameters.values() if own.kind not in _CATCH_ALL)
                yield from (f"{path}({own.name})" for own in named if own.name != "self")


def interface(openapi):
    """One line for each thing that a later release must still have."""
    return [
        *(f"python {name}" for name in python_names()),
        *(f"command {name} {flag}".strip() for name, flags in commands().items() for flag in ("", *flags)),
        *(f"config {key}" for key in config_keys()),
        *(f"setting {name}" for name in settings()),
        *(f"route {method.upper()} {path}" for path, methods in openapi["paths"].items() for method in methods),
    ]
