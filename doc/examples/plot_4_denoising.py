"""
Denoise a signal and an image
=============================

:func:`~skaffine.procedures.denoise` aggregates thousands of low-pass filters, so
neither the smoothness nor the noise level has to be known.
"""

# %%
# A signal
# --------
# Two simulated signals get the same noise. The filter follows the signal: it spends
# few degrees of freedom on the slow one and many on the fast one.

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_sample_image

from skaffine.procedures import denoise

rng = np.random.default_rng(0)
t = np.linspace(0, 1, 2000)
noise = rng.normal(scale=0.4, size=len(t))
signals = {"slow": np.sin(8 * t**2), "fast": np.sin(70 * t**2)}

_, axes = plt.subplots(2, sharex=True, figsize=(7.5, 5), layout="constrained")
for ax, (name, signal) in zip(axes, signals.items()):
    result = denoise(signal + noise)
    ax.plot(t, signal + noise, ".", color="0.8", markersize=2, label="observed")
    ax.plot(t, signal, "k--", linewidth=1, label="truth")
    ax.plot(t, result.estimate, color="#d55e00", label="estimate")
    ax.set_title(f"{name}: {result.degrees_of_freedom:.0f} degrees of freedom")
    print(
        f"{name}: {np.count_nonzero(result.weights)} of {len(result.weights)} filters, "
        f"noise {result.noise_variance**0.5:.3f}, "
        f"RMS error {np.mean((result.estimate - signal) ** 2) ** 0.5:.3f}"
    )
axes[1].set_xlabel("t")
_ = axes[0].legend(ncols=3, loc="lower left")

# %%
# An image
# --------
# The photograph ships with scikit-learn (``flower.jpg``, CC BY 2.0, from
# flickr.com/photos/vultilion). We crop it, turn it grey and add the noise. Each filter
# is the same all over the picture, so edges soften along with the noise. Methods that
# adapt to edges keep them sharper.

clean = load_sample_image("flower.jpg")[60:380, 160:480].mean(axis=2)
noisy = clean + rng.normal(scale=30, size=clean.shape)
result = denoise(noisy)
print(f"estimated noise: {result.noise_variance**0.5:.1f} grey levels")

# sphinx_gallery_thumbnail_number = 2
_, axes = plt.subplots(1, 3, figsize=(9, 3.4), layout="constrained")
pictures = {"original": clean, "noisy": noisy, "denoised": result.estimate}
for ax, (name, picture) in zip(axes, pictures.items()):
    error = np.mean((picture - clean) ** 2) ** 0.5
    ax.imshow(picture, cmap="gray", vmin=0, vmax=255)
    ax.set_title(f"{name}, RMS error {error:.1f}" if error else name)
    ax.set_axis_off()
