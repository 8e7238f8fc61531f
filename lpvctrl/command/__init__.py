"""The program ``lpvctrl``. It is the only part of the package that prints."""
