"""Records that kernels change in place: declared as classes, and stored in NumPy arrays.

A record that kernels only read is a ``NamedTuple``.
"""

from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np

from .types import Floats

Int32 = Annotated[int, "<i4"]
UInt8 = Annotated[int, "u1"]
UInt16 = Annotated[int, "<u2"]
UInt32 = Annotated[int, "<u4"]
# Read it with ``vectors.load``, and write it with ``vectors.store``.
StoredVec = Annotated[Floats, ("<f8", 3)]


def dtype_of(record: type, packed: bool = False) -> np.dtype[Any]:
    """Return the dtype with a class's annotated fields. ``packed`` leaves no gaps between them."""
    fields = [
        (name, get_args(kind)[1] if get_origin(kind) is Annotated else kind)
        for name, kind in get_type_hints(record, include_extras=True).items()
    ]
    if not packed:
        # NumPy does not align a record within a record, so those of whole words go first.
        fields.sort(key=lambda field: np.dtype(field[1]).base.itemsize % 8 != 0)
    # With np.record, fields are attributes when the compiler is off, too.
    return np.dtype((np.record, np.dtype(fields, align=not packed)))
