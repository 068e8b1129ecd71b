"""Runs the unit tests and static checks of the Python and Go plugin helpers."""

import shlex
import sys

from project import CHECKOUT, check_go, check_python, shell


def test_the_python_helper():
    check_python(CHECKOUT / "plugins/python", "grantry_plugin.py")
    shell(CHECKOUT / "plugins/python", f"{shlex.quote(sys.executable)} -m unittest")


def test_the_go_helper():
    check_go(CHECKOUT / "plugins/go")
    assert "PASS" in shell(CHECKOUT / "plugins/go", "go test")


def test_the_go_helper_compiles_for_macos():
    shell(CHECKOUT / "plugins/go", "GOOS=darwin GOARCH=arm64 go build")
