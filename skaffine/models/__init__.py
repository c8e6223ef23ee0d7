"""Regressors that are affine in y and that scikit-learn lacks. Each has a fast path."""
