"""Tables in files: cells, then recognised tables, then an instance, and the way back."""
