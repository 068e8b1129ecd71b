"""Helpers for the fault runs. The benchmarks import some of them too."""
