"""The user's data: reading it in blocks, splitting it, and keeping it unchanged."""
