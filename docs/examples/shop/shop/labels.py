import subprocess
import sys


def label(order: int) -> str:
    return f"ORDER-{order:06}"


def run_label_tool(order: int) -> str:
    command = [sys.executable, __file__, str(order)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


if __name__ == "__main__":
    print(label(int(sys.argv[1])))
