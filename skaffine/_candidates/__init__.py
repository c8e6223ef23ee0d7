"""From the user's estimators and grid to families that share their costly work."""
