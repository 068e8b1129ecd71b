"""Runs that change a serving deployment: restarts, key rotation and config edits."""
