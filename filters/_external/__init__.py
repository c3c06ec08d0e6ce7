"""Shields around other simulators.

An ``adapter`` tells ``core`` about a simulator, and ``model`` turns that into a shield's scenario.
``mpe`` and ``vmas`` are the adapters that we ship, and ``wrappers`` puts them around environments.
"""
