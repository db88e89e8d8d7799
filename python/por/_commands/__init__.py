"""The methods of `Party`, by subject."""
