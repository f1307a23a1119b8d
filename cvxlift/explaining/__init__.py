"""A reformulation for people to read: its rewrites as equations, and its model in their names."""
