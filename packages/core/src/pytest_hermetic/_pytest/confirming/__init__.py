"""Confirming suggested sizes, by running pytest again on the tests that a cache may have helped.

Each further run is a round. In the first run's process, `rounds` decides what to run and which
passes count, `starter` starts a round, and `following` reads its answers. `worker` and `second_run`
are plugins in the round's own process. `exchange` is what the two sides share.
"""
