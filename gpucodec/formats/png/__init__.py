"""The PNG input format."""
