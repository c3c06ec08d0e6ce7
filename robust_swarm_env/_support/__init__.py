"""Plumbing with no robots in it.

Compiling (``jit``, ``linking``, ``cache``, ``waiting``, ``interrupts``), vectors, records, array
types, input checks, safe file writes, text as people save it, TOML and schemas.
"""
