"""A server, or a bare echo, in a process of its own."""

from .parent import Child, echo_process, on_separate_cores, server_process
