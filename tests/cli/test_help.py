import re
import shlex
from importlib.metadata import version

import pytest
import typer.main
from typer.testing import CliRunner

from bciserve.cli._app import app
from bciserve.cli._commands import GROUPS

EXAMPLES = [example for group in GROUPS.values() for example in group.values()]


def said(*arguments):
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code == 0, result.output
    return result.output


def test_the_commands_are_under_headings():
    text = said("-h")
    assert text == said("--help")
    assert re.findall(r"^(\S.*):$", text, re.M) == ["Options", *GROUPS]
    assert all(f"\n  {name} " in text for name in typer.main.get_command(app).commands)
    assert said("--version") == f"{version('bciserve')}\n"


def test_each_example_is_shown_and_fits_the_flags():
    root = typer.main.get_command(app)
    for example in EXAMPLES:
        command, words, context = root, shlex.split(example), root.context_class(root)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        assert f"bciserve {example}" in command.get_help(command.make_context("x", words, context))
    with pytest.raises(Exception, match="No such option"):
        root.commands["watch"].make_context("x", ["--nobody"])
