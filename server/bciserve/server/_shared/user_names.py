"""Users' names. They become folder names and appear in logs, so they are kept plain."""

import re
from collections.abc import Sequence

from bciserve._common import InputError, listing

METADATA_KEY = "bci-user"
# Windows drops a final dot from a folder's name.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}(?<!\.)")


def check_user(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"The user name {listing([name])} is not allowed. Use up to 64 letters, digits, dots, "
            "dashes and underscores, with a letter or digit first and no dot last."
        )
    return name


def one_user(names: Sequence[str]) -> str:
    if len(names) != 1:
        raise InputError(
            f"Name one user in the call's `{METADATA_KEY}` metadata, or in the URL as ?user=NAME."
        )
    return check_user(names[0])
