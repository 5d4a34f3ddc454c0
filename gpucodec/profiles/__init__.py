"""What is computed. A profile is written once, against the Encoding protocol."""
