"""The category of the library's warnings."""


class SwarmWarning(UserWarning):
    """Tells our warnings from those of other libraries, wherever they are attributed."""
