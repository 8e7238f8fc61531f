"""The version of lpvctrl. The package's metadata and every export read it from here."""

VERSION = "0.1.0"
