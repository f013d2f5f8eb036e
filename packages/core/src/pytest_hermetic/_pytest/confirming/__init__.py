"""Running pytest again on the tests whose suggested size may rest on a cache.

`rounds` decides what to run and which passes count. `launcher` starts and follows one round.
`worker` and `second_run` are that round's own plugins, and `exchange` is what the two sides share.
"""
