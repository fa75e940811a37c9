"""`uod-ray label`: the user's `work` on disk, the `learning` behind it, and the `server` of its `page`."""
