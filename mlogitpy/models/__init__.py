"""One module or package per error structure."""
