"""Helpers for the benchmarks: servers, workloads, wrk and reporting."""
