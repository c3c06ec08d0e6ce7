"""Scoring policies.

``episodes`` plays and tallies, ``trials`` shares that among workers, ``statistics`` gives
intervals, and ``recording`` keeps one episode whole.
"""
