"""Results for people to read.

``tables`` of text, ``figures``, one self-contained HTML ``page``, and that of a ``comparison``.
"""
