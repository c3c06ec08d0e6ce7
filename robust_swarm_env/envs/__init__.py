"""The simulator's faces for PettingZoo and Gymnasium.

``face`` is what they share, and ``registration`` gives them their ids.
"""
