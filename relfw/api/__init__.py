"""What users call, and the objects that they get: data from the floors below, with its views."""
