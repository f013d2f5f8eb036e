"""The process that starts, migrates and removes a run's servers and databases.

They are first needed in the midst of a test, or in its child, where the disk, the clock or
`subprocess` may be faked. So the work is done apart. The supervisor also outlives a worker that is
killed, and cleans up after it.
"""
