"""The benchmarks. Each is a module with a function `run`."""
