"""Tables, and their columns as numbers, labels, ids and dates."""
