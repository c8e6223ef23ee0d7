"""Cross-validating candidates into one table of results, and weighing them."""
