"""Shields: filters that project desired controls onto safe ones."""

from ..filtering import Status
from .base import Shield, ShieldResult, UnsafeStartError
from .factory import make_shield
from .wrapper import ShieldWrapper

__all__ = ["Shield", "ShieldResult", "ShieldWrapper", "Status", "UnsafeStartError", "make_shield"]
