"""Regressions and survival models. They know no treatment or instrument."""
