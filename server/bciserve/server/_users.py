"""Users' names. They become folder names and appear in logs, so they are kept plain."""

import re

from bciserve.engine import InputError
from bciserve.engine._errors import listing

from ._refusal import Context

_METADATA_KEY = "bci-user"
# Windows drops a final dot from a folder's name.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}(?<!\.)")


def check_user(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"The user name {listing([name])} is not allowed. Use up to 64 letters, digits, dots, "
            "dashes and underscores, with a letter or digit first and no dot last."
        )
    return name


def user_of(context: Context) -> str:
    names = [value for key, value in context.invocation_metadata() or () if key == _METADATA_KEY]
    if len(names) != 1:
        raise InputError(f"Name one user in the call's `{_METADATA_KEY}` metadata.")
    return check_user(str(names[0]))


def any_user_of(context: Context) -> str | None:
    named = any(key == _METADATA_KEY for key, _ in context.invocation_metadata() or ())
    return user_of(context) if named else None
