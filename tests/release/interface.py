"""What programs can call: public signatures and flags as plain data, and what would break them."""

import importlib
import inspect
import typing

import typer.main

from bciserve.cli._app import app

PACKAGES = ("client", "client.wheelchair", "engine", "lab", "server", "workflows")
_EMPTY = inspect.Parameter.empty


def signatures():
    """For each public name, its parameters. None for one that is not called, such as a field."""
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"bciserve.{package}")
        for name in module.__all__:
            path, value = f"{package}.{name}", getattr(module, name)
            found[path] = _parameters(value)
            for member in _members(value) if inspect.isclass(value) else ():
                method = getattr(value, member, None)
                found[f"{path}.{member}"] = _parameters(method) if callable(method) else None
    return found


def flags(command=None, path="bciserve"):
    """For each command, its arguments and flags, in the form of `signatures`."""
    command = command or typer.main.get_command(app)
    found = {path: []}
    for each in command.params:
        argument = each.param_type_name == "argument"
        default = None if each.required else repr(each.default)
        for name in (*each.opts, *each.secondary_opts):
            kind = "POSITIONAL_ONLY" if argument else "KEYWORD_ONLY"
            found[path].append({"name": name, "kind": kind, "default": default})
        choices = [x for x in typing.get_args(each.type_descriptor.annotation) if type(x) is str]
        found |= {f"{path} {each.opts[0]} {choice}": None for choice in choices}
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def breaks(released, current):
    """How a call that fitted `released` could fail, or mean something else, with `current`."""
    for path, old in released.items():
        if path not in current:
            yield f"{path} is gone"
        elif old is not None:
            yield from (f"{path}: {each}" for each in _changes(old, current[path] or []))


def _changes(old, new):
    by_name = {each["name"]: (place, each) for place, each in enumerate(new)}
    for place, before in enumerate(old):
        name, kind = before["name"], before["kind"]
        new_place, after = by_name.pop(name, (None, None))
        if after is None:
            yield f"{name} is gone"
        elif after["kind"] not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is passed in another way"
        elif kind.startswith("POSITIONAL") and new_place != place:
            yield f"{name} has moved"
        elif before["default"] not in (None, after["default"]):
            yield f"{name} has another default"
    for name, (_, added) in by_name.items():
        if added["default"] is None and not added["kind"].startswith("VAR"):
            yield f"{name} is new, and required"


def _members(cls):
    ours = [each for each in cls.__mro__ if each.__module__.startswith("bciserve.")]
    names = {name for each in ours for name in (*vars(each), *inspect.get_annotations(each))}
    names |= set(getattr(cls, "__members__", ()))
    protocols = {"__enter__", "__aenter__", "__iter__", "__aiter__"}
    public = {name for name in names if not name.startswith(("_", "model_"))}
    return sorted(public | (names & protocols))


def _parameters(function):
    if typing.is_typeddict(function) or hasattr(function, "__members__"):
        return None
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception, or another class with a built-in constructor
        return None
    return [
        {
            "name": each.name,
            "kind": each.kind.name,
            "default": None if each.default is _EMPTY else _shown(each.default),
        }
        for each in parameters
    ]


def _shown(default):
    return "a function" if inspect.isfunction(default) else repr(default)
