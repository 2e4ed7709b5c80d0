"""Tables, and how their numbers are written."""
