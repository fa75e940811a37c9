"""The local web server of `label`."""
