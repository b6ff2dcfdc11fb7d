"""Tables as people save them: one reader, one writer, and one guard against formulas."""
