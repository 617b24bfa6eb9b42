"""CCPA, the method of Wei, Li and Xue (2017), under the readings listed in docs/ccpa.md."""

from ccpa_dsl.engine.ccpa.cycle import Ccpa

__all__ = ["Ccpa"]
