"""What is on sale, across versions and experiments: the state that workers serve, its copy, and the catalogue."""
