"""What a world is made of.

``model`` and ``parts`` validate the keys, ``loading`` and ``saving`` read and write files,
``components`` finds what they name, and ``builtin/`` has ours. ``maps`` and ``map_files`` do the
same for maps. ``table`` lays out the obstacles as rows, whose fields ``columns`` names.
"""
