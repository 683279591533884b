"""Changes to what a user has: pushing and activating decoders, deleting, and tidying the store."""

from .deletion import Deletion
from .housekeeping import keep_tidy
from .versions import Versions
