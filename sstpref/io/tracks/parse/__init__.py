"""Tables, and the numbers, dates and column roles in them."""
