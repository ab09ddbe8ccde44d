"""What every external solver shares: its contract, its processes and its directories."""
