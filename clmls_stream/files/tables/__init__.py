"""Tables of numbers, as people and instruments write them."""
