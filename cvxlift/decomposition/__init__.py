"""Dantzig-Wolfe decomposition by site: its bound, its search, and kernels that others share."""
