"""Runs in which the database stops, fails over, is restored or is swept."""
