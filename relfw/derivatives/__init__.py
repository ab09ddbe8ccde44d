"""What to change: the derivatives of Pf, and the importance of the inputs."""
