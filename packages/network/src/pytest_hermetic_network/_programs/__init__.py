"""Other programs, such as curl or pip, are judged by their command lines before they start.

`table` lists the programs and their options. `clients` and `installers` work out where each would
connect, and `reading` makes one action of that. They load when a test first starts a program.
"""
