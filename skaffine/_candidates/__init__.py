"""What is to be fitted: candidates, their chains of steps, and their families."""
