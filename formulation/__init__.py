"""The linear network model that both reformulations share, and the solver adapter.

Internal: nothing here is public. Importing the package itself loads no solver.
"""
