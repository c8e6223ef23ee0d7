"""Real orthonormal bases on a grid, through scipy.fft.

Every method acts on the last axes of its argument, which have the grid's shape.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import fft

from .._typing import Array


class Basis(ABC):
    """Waves on a grid of the given shape."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.axes = tuple(range(-len(shape), 0))

    @abstractmethod
    def forward(self, values: Array) -> Array:
        """The coefficients of ``values``."""

    @abstractmethod
    def inverse(self, coefficients: Array) -> Array:
        """The values with these coefficients, which may be overwritten."""

    @abstractmethod
    def diagonal(self, gains: Array) -> Array:
        """The diagonal of the filter that multiplies each coefficient by its gain."""

    @abstractmethod
    def _half_periods(self, n: int) -> Array:
        """How many half periods each wave makes along an axis of n points."""

    def frequencies(self) -> Array:
        """The frequency of each wave, in half periods over the grid's longest side."""
        squares = np.zeros(self.shape)
        for axis, n in zip(self.axes, self.shape):
            if n > 1 or squares.size == 1:
                along = self._half_periods(n) * (max(self.shape) / n)
                squares += along.reshape(n, *[1] * (-1 - axis)) ** 2
        return np.sqrt(squares)


class Cosine(Basis):
    """The DCT of type II, ``cos(pi k (i + 1/2) / n)``: the ends act as mirrors."""

    # The lowest k, and the sign in the formula for a squared wave.
    _first, _sign = 0, 1

    def forward(self, values: Array) -> Array:
        return fft.dctn(values, axes=self.axes, norm="ortho")

    def inverse(self, coefficients: Array) -> Array:
        return fft.idctn(coefficients, axes=self.axes, norm="ortho", overwrite_x=True)

    def _half_periods(self, n: int) -> Array:
        return np.arange(n) + self._first

    def diagonal(self, gains: Array) -> Array:
        # A squared wave is (1 +- a cosine of twice the frequency) / n, so the sum over
        # waves is a Fourier transform. With k = 0 or k = n it is just 1 / n.
        for axis, n in zip(self.axes, self.shape):
            gains = np.moveaxis(gains, axis, -1)
            k = self._half_periods(n)
            phases = np.where(k % n, np.exp(-1j * np.pi * k / n), 0)
            ripple = fft.fft(np.roll(gains * phases, self._first, axis=-1)).real
            total = gains.sum(axis=-1, keepdims=True) + self._sign * ripple
            gains = np.moveaxis(total / n, -1, axis)
        return gains


class Sine(Cosine):
    """The DST of type II, for signals that vanish at their ends.

    It is the DCT, read backwards, of the values with every other sign changed.
    scipy 1.11 has a DST of its own, but scales one wave of it wrongly.
    """

    _first, _sign = 1, -1

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape)
        self._signs = 1.0 - 2.0 * (np.indices(shape).sum(axis=0) % 2)

    def forward(self, values: Array) -> Array:
        return np.flip(super().forward(self._signs * values), self.axes)

    def inverse(self, coefficients: Array) -> Array:
        return self._signs * super().inverse(np.flip(coefficients, self.axes))


class Fourier(Basis):
    """Hartley's real form of the DFT, for periodic signals.

    Gains that are equal at opposite frequencies act on it as they do on the DFT.
    """

    def forward(self, values: Array) -> Array:
        spectrum = fft.fftn(values, axes=self.axes, norm="ortho")
        return spectrum.real - spectrum.imag

    def inverse(self, coefficients: Array) -> Array:
        return self.forward(coefficients)

    def diagonal(self, gains: Array) -> Array:
        return np.broadcast_to(gains.mean(axis=self.axes, keepdims=True), gains.shape)

    def _half_periods(self, n: int) -> Array:
        return 2 * np.minimum(np.arange(n), n - np.arange(n))


BASES: dict[str, type[Basis]] = {"cosine": Cosine, "sine": Sine, "fourier": Fourier}
