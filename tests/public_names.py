"""The public surface of whichever livoxd is on the path. Run as a script, it prints that as JSON."""

import dataclasses
import inspect
import json

import click
from pydantic import BaseModel

import livoxd.client
import livoxd.rehearsal
import tracker
from livoxd.cli import COMMANDS
from livoxd.cli import livoxd as group
from livoxd.pipeline.warnings import WARNINGS

PROTOCOL_METHODS = ("__enter__", "__exit__", "__aenter__", "__aexit__")


def parameters(function):
    """Each as `name`, or `name=default`, with a star if it cannot be given by position."""

    def text(parameter):
        name = "*" * (parameter.kind is parameter.KEYWORD_ONLY) + parameter.name
        if parameter.default is parameter.empty:
            return name
        plain = isinstance(parameter.default, int | float | str | tuple | None)
        return f"{name}={repr(parameter.default) if plain else '...'}"

    return [text(parameter) for parameter in inspect.signature(function).parameters.values()]


def members(kind):
    names = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    if issubclass(kind, BaseModel):
        return sorted(kind.model_fields)
    names |= set(dir(kind)) - set(dir(tuple))
    return sorted(name for name in names if not name.startswith("_") or name in PROTOCOL_METHODS)


def surface():
    names, signatures = [f"warning {code}" for code in WARNINGS], {}
    for module in tracker, livoxd.client, livoxd.rehearsal:
        for name in module.__all__:
            kind, path = getattr(module, name), f"{module.__name__}.{name}"
            signatures[path] = parameters(kind)
            for member in members(kind) if inspect.isclass(kind) else ():
                names.append(f"{path}.{member}")
                if inspect.isfunction(method := getattr(kind, member, None)):
                    signatures[f"{path}.{member}"] = parameters(method)
            if inspect.isclass(kind) and issubclass(kind, tuple):
                names.append(f"{path} unpacks into {len(kind._fields)}")
    for name in COMMANDS:
        options = group.get_command(click.Context(group), name).params
        flags = [flag for option in options for flag in option.opts if flag.startswith("-")]
        names += [f"livoxd {name}", *(f"livoxd {name} {flag}" for flag in flags)]
    return {"names": names, "signatures": signatures}


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
