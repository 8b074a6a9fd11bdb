"""The capacity model: its parameters, their validation and its equations."""
