"""`--hermetic-kernel`: Linux stops each call that names an address, and a watcher judges it.

The watcher is pytest's parent. It never waits for pytest, because a library may connect while it
holds the GIL. So pytest tells it beforehand what to do, and afterwards asks what it saw.
"""
