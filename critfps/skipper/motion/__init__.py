"""How fast things move."""
