"""The formula and its terms, which are parsed once and then interpreted."""
