"""Helpers for running the commands of an example's README on free ports."""

import re
import socket
from contextlib import ExitStack


def blocks(example):
    """Returns the code blocks of the example's README."""
    return re.findall(r"```\w+\n(.*?)```", (example / "README.md").read_text(), re.DOTALL)


def substituted(text, pairs):
    """Applies each (old, new) replacement, and fails if an old text is missing."""
    for printed, ours in pairs:
        assert printed in text
        text = text.replace(printed, ours)
    return text


def free_ports(count):
    """Returns unused ports, for a program that cannot listen on port 0 or must know its URL in advance."""
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]
