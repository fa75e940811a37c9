"""List the members of a zip file from its index."""


def has_code_page_name(uri: str) -> bool:
    """Whether this is a zip's member whose name is not UTF-8, and was read in code page 437."""
    return uri.startswith("zip://") and uri.split("/")[2].count("+") == 5
