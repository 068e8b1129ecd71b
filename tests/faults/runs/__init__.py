"""The fault runs, grouped by subject.

Each run is a module with a function `run(context)` and a tuple `PROGRAMS` of the programs that it needs. The
module's docstring is printed as the run's title. A check labelled "control" causes a failure on purpose, to
prove that the run would detect one.
"""
