"""A map ``A y + b`` that the user supplies, for one fixed set of rows."""

import hashlib
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.utils import check_array

from .._typing import Array, Data, Params
from .._validation import as_floats, is_anything, is_real, none_or, require
from ..sharing._protocols import TiedToRows
from ._base import InSample, Smoother

# A stated trace or diagonal may differ from the true one by this, in relative terms.
_TOLERANCE = 1e-6
# How many entries of an operator's stated diagonal are checked.
_SPOT_CHECKS = 3
# Unit vectors are sent through an operator in blocks of this many numbers.
_BLOCK_NUMBERS = 2**20


class AffineMap(NamedTuple):
    """One candidate's arguments, validated."""

    A: Any
    b: Array  # (n_samples, n_targets)
    trace: float | None
    diagonal: Array | None

    @classmethod
    def check(cls, setting: Params, n: int, n_targets: int) -> "AffineMap":
        A, b, trace, diagonal = (setting[name] for name in cls._fields)
        A = _check_matrix(A)
        allowed = f"({n}, {n}), as there are {n} samples"
        require("The shape of A", A.shape, A.shape == (n, n), allowed)
        b = as_floats("b", 0.0 if b is None else b)
        ok = b.shape in ((), (n,), (n, n_targets))
        require("The shape of b", b.shape, ok, f"(), ({n},) or ({n}, {n_targets})")
        b = np.broadcast_to(b[:, None] if b.ndim == 1 else b, (n, n_targets))
        none_or(is_real).check(trace=trace)
        if diagonal is not None:
            diagonal = as_floats("diagonal", diagonal)
            ok = diagonal.shape == (n,)
            require("The shape of diagonal", diagonal.shape, ok, f"({n},)")
        return cls(A, b, trace, diagonal)._verified()

    def apply(self, Y: Array) -> Array:
        """``A Y + b``. An operator gets a copy, in case it works in place."""
        return as_floats("A @ y", self.A @ Y.copy()) + self.b

    def with_diagonal(self) -> "AffineMap":
        """This map with its diagonal, which costs an operator n products."""
        if self.diagonal is not None:
            return self
        diagonal = _diagonal_entries(self.A, np.arange(len(self.b)))
        return self._replace(diagonal=diagonal)._with_trace()

    def _verified(self) -> "AffineMap":
        """Check a given trace and diagonal against A, as far as that is cheap."""
        n = len(self.b)
        if isinstance(self.A, LinearOperator):
            if self.diagonal is None:
                return self
            at = np.unique(np.linspace(0, n - 1, _SPOT_CHECKS).astype(int))
            true, diagonal = _diagonal_entries(self.A, at), self.diagonal
        else:
            at, true = np.arange(n), self.A.diagonal()
            diagonal = true
        if self.diagonal is not None:
            errors = np.abs(self.diagonal[at] - true)
            if errors.max() > _TOLERANCE * max(1, np.abs(true).max()):
                i = errors.argmax()
                raise ValueError(
                    f"diagonal[{at[i]}] is {self.diagonal[at[i]]:.8g}, but A has "
                    f"{true[i]:.8g} there. Correct diagonal, or leave it as None."
                )
        return self._replace(diagonal=diagonal)._with_trace()

    def _with_trace(self) -> "AffineMap":
        assert self.diagonal is not None
        true, scale = float(self.diagonal.sum()), max(1, np.abs(self.diagonal).sum())
        if self.trace is not None and abs(self.trace - true) > _TOLERANCE * scale:
            raise ValueError(
                f"trace is {self.trace:.8g}, but the diagonal of A sums to {true:.8g}. "
                "Correct trace, or leave it as None."
            )
        return self._replace(trace=true)


def _check_matrix(A: Any) -> Any:
    if isinstance(A, LinearOperator):
        require("The dtype of A", A.dtype, np.dtype(A.dtype).kind != "c", "real")
        return A
    if sparse.issparse(A):
        return check_array(A, accept_sparse="csr", dtype=np.float64, input_name="A")
    allowed = "an array, a sparse matrix or a LinearOperator"
    require("A", A, not (A is None or callable(A)), allowed)
    return as_floats("A", A)


def _diagonal_entries(A: LinearOperator, at: Array) -> Array:
    """Entries of the diagonal, exactly, by one product for each."""
    n, entries = A.shape[0], []
    size = max(1, _BLOCK_NUMBERS // n)
    for start in range(0, len(at), size):
        rows = at[start : start + size]
        units = np.zeros((n, len(rows)))
        units[rows, np.arange(len(rows))] = 1
        entries.append(np.asarray(A @ units)[rows, np.arange(len(rows))])
    return as_floats("The diagonal of A", np.concatenate(entries))


def fingerprint(X: Data) -> str:
    """A digest of the values in X, whatever their container, layout or number type."""
    if sparse.issparse(X):
        matrix = sparse.csr_matrix(X, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        shape, parts = matrix.shape, [matrix.indptr, matrix.indices, matrix.data]
        content = b"".join(part.astype("<f8").tobytes() for part in parts)
    else:
        values = np.asarray(X, dtype=object if isinstance(X, list) else None)
        shape = values.shape
        try:
            numbers = values.astype("<f8") + 0.0  # Adding zero turns -0.0 into 0.0.
            content = np.where(np.isnan(numbers), np.nan, numbers).tobytes()
        except (TypeError, ValueError):
            content = repr(values.tolist()).encode()
    return hashlib.sha256(repr(shape).encode() + content).hexdigest()


def require_training_rows(X: Data, expected: str) -> None:
    if fingerprint(X) != expected:
        raise ValueError(
            "AffineRegressor can predict only the X that it was fitted on, in the same "
            "order: A and b do not define predictions for other samples. To predict "
            "elsewhere, or to cross-validate, use a regressor that is a function of X."
        )


def count_rows(X: Data) -> int:
    shape = getattr(X, "shape", None)
    if not (shape or hasattr(X, "__len__")):
        raise TypeError(
            f"X must have one row for each sample; got {type(X).__name__}. If there "
            "are no features, pass numpy.arange(len(y))[:, None]."
        )
    return int(shape[0] if shape else len(X))


class ExplicitSmoother(TiedToRows, Smoother):
    """The smoother of AffineRegressor. Members share no work, and ignore weights."""

    path = AffineMap._fields
    # Whether these are valid depends on the data, so `declines` decides.
    arguments = dict.fromkeys(path, is_anything)

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        try:
            AffineMap.check(setting, count_rows(X), n_targets)
        except (TypeError, ValueError) as error:
            return f"these arguments ({error})"
        return None

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        n = count_rows(X)
        require("The number of rows in X", n, n == len(Y), f"{len(Y)}, as in y")
        self._maps = [AffineMap.check(setting, *Y.shape) for setting in self.settings]
        self.fitted = np.stack([each.apply(Y) for each in self._maps], axis=1)
        self.rows = fingerprint(X)

    def predict(self, X: Data) -> Array:
        require_training_rows(X, self.rows)
        return self.fitted.copy()

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        residuals = Y[:, None] - self.fitted
        return self._as_needed(residuals, Y, weights)

    def leverages(self) -> Array:
        self._maps = [each.with_diagonal() for each in self._maps]
        return np.array([each.diagonal for each in self._maps]).T

    def traces(self) -> Array:
        self._maps = [m.with_diagonal() if m.trace is None else m for m in self._maps]
        return np.array([each.trace for each in self._maps], dtype=np.float64)

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        require_training_rows(X_new, self.rows)
        return aslinearoperator(self._maps[index].A)
