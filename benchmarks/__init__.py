"""Benchmarks of dgtime_ocp beside other optimal control solvers: ``python -m benchmarks``."""
