"""A server, or a bare echo, in a process of its own."""

from .child import echo, main
from .parent import Child, child_process, echo_process, on_separate_cores, server_process
