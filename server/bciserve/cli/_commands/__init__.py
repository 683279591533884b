"""The commands, a file for each group. To start quickly, each imports only when it runs."""

from . import access, deleting, demos, files, lsl, recording, serving, steering, training, versions
