"""How each design turns models of the cells into scores, a first stage and a test of itself."""
