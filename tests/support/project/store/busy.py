"""Does all sorts of things as it loads."""

import subprocess
import sys
import threading
import time
from pathlib import Path

ORDER = (Path(__file__).parents[1] / "tests" / "order.json").read_text()
subprocess.run([sys.executable, "-Sc", ""], check=True)
time.sleep(0.001)
helper = threading.Thread(target=time.sleep, args=(0.001,))
helper.start()
helper.join()
