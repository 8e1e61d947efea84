"""Play policies on the same episodes, store each result, and compare them."""
