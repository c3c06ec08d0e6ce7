"""The simulator's adapters for PettingZoo and Gymnasium.

``adapter`` is what they share, and ``registration`` gives them their ids.
"""
