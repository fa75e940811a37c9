"""Reading and writing the label formats."""
