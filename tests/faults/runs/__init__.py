"""One module for each run. It has `run(trial)`, and `PROGRAMS`, which it needs installed."""
