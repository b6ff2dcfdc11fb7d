"""How much light the display gives at each code value."""
