"""Follow-up, events, and the endpoints that are summed from them."""
