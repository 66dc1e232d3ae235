"""Maps of states on one mode: sequences with a displacement in every round."""
