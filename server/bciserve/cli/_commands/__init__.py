"""The commands, a file for each group. To start quickly, each imports only when it runs."""

from .catalogue import GROUPS
