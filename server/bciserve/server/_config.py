"""The server's settings file."""

import tomllib
from os import PathLike
from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationError

from bciserve.engine import InputError
from bciserve.engine._errors import first_problem
from bciserve.engine._files import decode_text
from bciserve.engine._runtime import Device
from bciserve.engine._schema import Schema

from ._lsl.source import Source
from ._users import check_user

_FORMAT_VERSION = 1


class AttachEntry(Source):
    user: str
    decision_rate: float | None = Field(default=None, gt=0)
    window: float | None = Field(default=None, gt=0)


class Config(Schema):
    format_version: Literal[1] = 1
    store: str = "~/.bciserve/store"
    grpc: str = "127.0.0.1:50051"
    http: str | None = None
    device: Device = "auto"
    lsl_out: bool = False
    attach: tuple[AttachEntry, ...] = ()


def read_config(path: str | PathLike[str]) -> Config:
    """A relative store is taken from the file's folder."""
    try:
        table = tomllib.loads(
            decode_text(Path(path).read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
        )
        if isinstance(version := table.get("format_version"), int) and version > _FORMAT_VERSION:
            raise InputError(f"It has format version {version}. Upgrade bciserve.")
        config = Config.model_validate(table)
        users = [check_user(entry.user) for entry in config.attach]
        if len(set(users)) < len(users):
            raise InputError("It attaches two streams to one user. Keep one.")
    except OSError as error:
        problem = f"{error.strerror}. Check the path."
    except ValidationError as error:
        problem = f"{first_problem(error)}. docs/serving.md lists the keys."
    except (InputError, tomllib.TOMLDecodeError) as error:
        problem = str(error)
    else:
        return config.model_copy(
            update={"store": str(Path(path).parent / Path(config.store).expanduser())}
        )
    raise InputError(f"Cannot use the settings in {path}. {problem}")
