"""Risk sets, survival curves, and the weights and forecasts that adjust an outcome for censoring."""
