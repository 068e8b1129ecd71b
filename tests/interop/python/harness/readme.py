"""Running an example's commands on ports of our own."""

import re
import socket
from contextlib import ExitStack


def blocks(example):
    return re.findall(r"```\w+\n(.*?)```", (example / "README.md").read_text(), re.DOTALL)


def substituted(text, pairs):
    for printed, ours in pairs:
        assert printed in text
        text = text.replace(printed, ours)
    return text


def free_ports(count):
    """For a program that cannot listen on port 0, or must know its URL before it starts."""
    with ExitStack() as stack:
        listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [listener.getsockname()[1] for listener in listeners]
