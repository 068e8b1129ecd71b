"""Runs in which clients send too many, too large or too slow requests."""
