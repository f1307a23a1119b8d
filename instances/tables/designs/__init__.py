"""Designs from JSON, from tables of who serves whom, and from the files of a network."""
