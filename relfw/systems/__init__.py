"""System events: several named limit states, and the rule by which they make the system fail."""
