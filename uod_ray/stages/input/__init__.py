"""From files to pictures, and to the backbone's tokens."""
