"""How much of a measure's variation is due to each factor."""
