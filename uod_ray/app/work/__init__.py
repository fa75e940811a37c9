"""The labels of a run in SQLite: what the user has decided, and what a model suggests."""
