"""Runs in which the host fails the server: a kill, a wrong clock, a full disk or a blocked log."""
