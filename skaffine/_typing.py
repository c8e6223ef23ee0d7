"""Type aliases."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
# Whatever a user may pass as X: an array, a sparse matrix, a frame, a list of texts.
Data: TypeAlias = Any
# scikit-learn ships no types, and its estimators are duck-typed.
Estimator: TypeAlias = Any
Params: TypeAlias = dict[str, Any]
# Anything hashable.
Key: TypeAlias = Any
