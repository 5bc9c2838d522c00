from derive._core.expressions.trees import Bound, Named, Opaque

__all__ = ["Bound", "Named", "Opaque"]
