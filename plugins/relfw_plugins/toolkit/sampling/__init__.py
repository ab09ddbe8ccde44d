"""What the sampling estimators share: rounds of draws, their tally, levels and lines."""
