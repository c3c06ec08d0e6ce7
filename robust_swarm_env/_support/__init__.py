"""Plumbing with no robots in it.

Compiling (``jit``, ``cache``, ``interrupts``), vectors, array types, input checks, safe file
writes, text as people save it, TOML and schemas.
"""
