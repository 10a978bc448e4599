from tests.release.keyed import keyed_model

__all__ = ["keyed_model"]
