"""From a table of results to the weights of the candidates."""
