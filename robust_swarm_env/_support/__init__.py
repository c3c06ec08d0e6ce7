"""Plumbing with no robots in it.

Compiling (``jit``), vectors, array types, input checks, safe file writes, TOML and schemas.
"""
