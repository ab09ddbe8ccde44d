"""What the sampling estimators share. It imports neither `search` nor `surrogates`."""
