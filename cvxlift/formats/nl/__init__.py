"""AMPL's .nl files as CVXPY problems, and the .sol files that answer them.

`reading.py` shows the order of the steps.
"""
