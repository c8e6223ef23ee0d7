"""The estimators that aggregate candidates, and what they report."""
