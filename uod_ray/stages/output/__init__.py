"""What is added to the chosen objects."""
