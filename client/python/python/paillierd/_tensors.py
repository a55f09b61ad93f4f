"""The arrays of other libraries as numpy's. None of those libraries is imported."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray


def from_tensor(value: Any) -> Any:
    """Converts what `np.asarray` would refuse or misread. Anything else stays as it is."""
    if all(callable(getattr(value, method, None)) for method in ("detach", "cpu")):
        return _from_torch(value.detach().cpu())
    # The sparse arrays of SciPy, and those of JAX and pydata.
    for method in ("toarray", "todense"):
        if hasattr(type(value), method):
            return np.asarray(getattr(value, method)())
    if hasattr(type(value), "dense_shape"):
        raise TypeError(
            f"this {type(value).__name__} is sparse: make it dense first, "
            "with tf.sparse.to_dense or tf.convert_to_tensor"
        )
    return value


def widen(array: NDArray[Any]) -> NDArray[Any]:
    """Gives bfloat16, and the other narrow types of JAX and TensorFlow, one of numpy's own."""
    # TensorFlow once had a bfloat16 of its own.
    if not array.dtype.type.__module__.startswith("ml_dtypes") and array.dtype.name != "bfloat16":
        return array
    return array.astype(np.int64 if "int" in array.dtype.name else np.float32, casting="same_kind")


def _from_torch(tensor: Any) -> Any:
    if getattr(tensor, "is_quantized", False):
        tensor = tensor.dequantize()
    if "sparse" in str(getattr(tensor, "layout", "")):
        tensor = tensor.to_dense()
    is_narrow = any(kind in str(tensor.dtype) for kind in ("bfloat16", "float8"))
    return (tensor.float() if is_narrow else tensor).numpy()
