"""The one ``simulator``, and the parts of its step.

``start_sampler``, ``starts`` and ``resets``; ``observations`` and ``rays``; the ``monitor`` that
judges safety; the record of a ``step`` and its ``metrics``; the watch on ``stalls``; and what the
simulator asks of a shield (``shielding``).
"""
