"""Helpers for the tests of this suite and of the suite `recipes`."""
