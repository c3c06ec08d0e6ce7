"""The method of Lee and Panagou as published.

``smooth`` is the robustness barrier and ``gradients`` its derivative. ``controller`` composes it
with the collision barriers, and ``constraints`` lends it to the ``certified`` shield.
"""
