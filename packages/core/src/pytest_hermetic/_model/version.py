"""The release. It is written here because looking it up would slow every run."""

VERSION = "0.1.0"
