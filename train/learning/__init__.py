"""Training.

``launch`` starts a ``recipe`` in a run folder (``runs``), and ``training_loop`` drives SB3 on the
rewards of ``shaping``. ``sweep`` trains many runs at once.
"""
