"""Who benefits: subgroups, curves and groups by predicted benefit."""
