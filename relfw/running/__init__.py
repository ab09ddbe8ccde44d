"""Gets a model's answers: from the cache, or from workers, storing each before it is used."""
