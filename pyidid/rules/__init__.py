"""Treatment rules: what they are, how they read, and how they are saved."""
