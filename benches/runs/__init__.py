"""One benchmark to a module, each with a `run`."""
