"""Runs that check that secrets stay secret, both when stored and on the way to the database."""
