"""The arguments of a step, read alike whether they are data frames or tables left where they are."""
