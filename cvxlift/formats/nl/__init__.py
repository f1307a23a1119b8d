"""AMPL's .nl files as CVXPY problems. `reading.py` shows the order of the steps."""
