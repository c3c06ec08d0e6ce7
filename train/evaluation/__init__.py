"""Scoring policies.

``episodes`` plays and tallies, ``evaluating`` shares that among workers, ``statistics`` gives
intervals, and ``recording`` keeps one episode whole.
"""
