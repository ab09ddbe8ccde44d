"""Design questions: what value, what curve, what cheapest design."""
