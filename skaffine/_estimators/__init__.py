"""The two scikit-learn estimators, and what they report."""
