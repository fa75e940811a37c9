"""Where pictures come from: folders, lists of paths and archives."""
