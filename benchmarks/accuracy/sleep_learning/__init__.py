"""Estimate the numbers of the sleep model from public recordings. The command is in __main__.py."""
