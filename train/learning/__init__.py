"""Training.

``launch`` starts a ``recipe`` in a run folder (``runs``), once its ``feasibility`` is checked. The
``training_loop`` drives SB3 on a ``training_env``, with its ``shaping`` and its ``tally``. Each
interval ends in ``validation`` and in ``checkpoints``. ``sweep`` trains many runs at once.
"""
