"""The end of a run: its summary, its report files and its exit status."""
