"""States, and how measurements and control flow split them."""
