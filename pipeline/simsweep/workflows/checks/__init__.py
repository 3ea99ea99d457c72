"""Check that stored fits are what the study would give now, by computing some of them again."""
