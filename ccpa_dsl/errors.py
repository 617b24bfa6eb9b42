"""The errors, where release 0.1 had them."""

from ccpa_dsl.base.errors import ModelError, ModelWarning

__all__ = ["ModelError", "ModelWarning"]
