"""What a policy is worth: its held-out gain, its levels, and its effect on other outcomes."""
